"""Reading back the ProForma that daskms writes."""

import functools
import re
from typing import NamedTuple

from daskms.chemistry import unimod
from daskms.chemistry.masses import RESIDUES
from daskms.errors import InputError

_LABEL = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
#: One residue with its labels, and with those of a terminus or of no known site where it stands at an end.
TOKEN = rf"(?:(?:{_LABEL})+\?)?(?:(?:{_LABEL})+-)?[A-Z](?:{_LABEL})*(?:-(?:{_LABEL})+)?"
_PARTS = re.compile(rf"(?:((?:{_LABEL})+)\?)?(?:((?:{_LABEL})+)-)?([A-Z])((?:{_LABEL})*)(?:-((?:{_LABEL})+))?")


class Label(NamedTuple):
    name: str
    mass: float
    unimod_id: int | None


class Residue(NamedTuple):
    letter: str
    labels: tuple[Label, ...]
    n_terminal: tuple[Label, ...]
    c_terminal: tuple[Label, ...]
    #: Somewhere in the peptide. These add to its mass, and to no fragment's.
    unplaced: tuple[Label, ...]

    @property
    def mass(self) -> float:
        return RESIDUES[self.letter] + sum(label.mass for label in (*self.labels, *self.n_terminal, *self.c_terminal))


def label(text: str) -> Label:
    if re.fullmatch(r"[-+]\d+\.?\d*", text):
        return Label(text, float(text), None)
    entry = unimod.lookup(text)
    return Label(entry.name, entry.mass, entry.id)


@functools.lru_cache(1 << 14)
def residue(token: str) -> Residue:
    if not (found := _PARTS.fullmatch(token)) or found[3] not in RESIDUES:
        raise InputError(f'"{token}" is not a residue in ProForma')
    unplaced, before, on, after = (
        tuple(label(text[1:-1]) for text in re.findall(_LABEL, found[group] or "")) for group in (1, 2, 4, 5)
    )
    return Residue(found[3], on, before, after, unplaced)


def residues(proforma: str) -> list[Residue]:
    return [residue(token) for token in re.sub(TOKEN, r"\g<0>\t", proforma).split("\t") if token]


def modifications(proforma: str) -> list[tuple[int | None, Label]]:
    """Each label with its site: 0 for the N-terminus, then the residues, then the C-terminus; None if unknown."""
    found: list[tuple[int | None, Label]] = []
    for site, each in enumerate(residues(proforma), 1):
        sites = (None, each.unplaced), (0, each.n_terminal), (site, each.labels), (site + 1, each.c_terminal)
        found += [(place, label) for place, labels in sites for label in labels]
    return found
