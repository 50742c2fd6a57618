"""Modifications, and where they may sit."""

import re
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from daskms.chemistry import unimod
from daskms.chemistry.masses import RESIDUES
from daskms.errors import InputError


class Site(IntEnum):
    RESIDUE = 0
    N_TERM = 1
    PROTEIN_N_TERM = 2
    C_TERM = 3
    PROTEIN_C_TERM = 4


_SITE_NAMES = ("", "N-term", "protein-N-term", "C-term", "protein-C-term")
_TERMINUS = r"(protein|peptide|any)?[-_ ]?([nc])[-_ ]?term(?:inus|inal)?(?:[-_: ]+([a-z]+))?"


@dataclass(frozen=True)
class Modification:
    name: str  # Unimod's, or the signed mass
    mass: float
    site: Site
    #: The residues that carry it; at a terminus, those that must stand there (empty for any).
    residues: str
    unimod_id: int | None = None

    @classmethod
    def parse(cls, text: str) -> "Modification":
        """Read `Oxidation@M`, `UNIMOD:39@C`, `+229.1629@K`, `Gln->pyro-Glu@N-term:Q` or `Oxidation (M)`."""
        text = text.strip()
        found = re.fullmatch(r"(.+?)\s*@\s*(.+)", text) or re.fullmatch(r"(.+?)\s*\(([-\w ]+)\)", text)
        if not found:
            raise InputError(f'"{text}" names no site; write it like Oxidation@M or Acetyl@protein-N-term')
        site, residues = _parse_site(found[2])
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)", found[1]):
            mass = float(found[1])
            return cls(f"{mass:+.6f}".rstrip("0").rstrip("."), mass, site, residues)
        entry = unimod.lookup(found[1])
        return cls(entry.name, entry.mass, site, residues, entry.id)

    @property
    def letters(self) -> frozenset[str]:
        """The residues that it applies to. I and L are one candidate, so they go together."""
        letters = frozenset(self.residues or RESIDUES)
        return letters | set("IJL") if letters & set("IJL") else letters

    @property
    def is_isotope_label(self) -> bool:
        return self.name.startswith("Label:")

    def __str__(self) -> str:
        return f"{self.name}@" + ":".join(filter(None, (_SITE_NAMES[self.site], self.residues)))


def parse_modifications(value: Any) -> tuple[Modification, ...]:
    """One modification, a list of them, or `none`."""
    texts = [str(item) for item in (value if isinstance(value, list | tuple) else [value])]
    return tuple(dict.fromkeys(Modification.parse(text) for text in texts if text.strip().lower() != "none"))


def _parse_site(text: str) -> tuple[Site, str]:
    site, letters = Site.RESIDUE, re.sub(r"[, ]", "", text)
    if terminus := re.fullmatch(_TERMINUS, text.strip().lower()):
        site = Site[("PROTEIN_" if terminus[1] == "protein" else "") + terminus[2].upper() + "_TERM"]
        letters = terminus[3] or ""
    residues = set(letters.upper())
    if residues - RESIDUES.keys() or "term" in letters.lower() or not (residues or terminus):
        raise InputError(
            f'"{text}" is not a site; give residues (STY), N-term, C-term, protein-N-term or protein-C-term'
        )
    return site, "".join(sorted(residues))
