"""Elements' isotopes, and compositions: counts by element, with a pure isotope written as `13C`."""

import re
from collections import Counter
from functools import cache
from typing import NamedTuple

from daskms.chemistry import unimod
from daskms.chemistry.masses import RESIDUE_FORMULAS
from daskms.errors import InputError

_ATOM = r"\[(\d+[A-Z][a-z]?)(-?\d*)\](-?\d*)|([A-Z][a-z]?)(?:\[(\d+)\])?\(?(-?\d*)\)?"
_TAG = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]"


class Isotopes(NamedTuple):
    """By neutrons above the lightest, with zeros where there is no stable isotope."""

    masses: tuple[float, ...]
    abundances: tuple[float, ...]
    #: The most abundant, which the monoisotopic peak is made of.
    main: int


class Molecule(NamedTuple):
    composition: Counter[str]
    #: The modifications that are known only by their mass.
    extra_mass: float = 0.0


@cache
def isotopes(symbol: str) -> Isotopes:
    """NIST's values, as pyteomics has them."""
    from pyteomics.auxiliary.constants import _nist_mass as table

    label, element = re.findall(r"(\d*)(.*)", "2H" if symbol == "D" else symbol)[0]
    known = {number: values for number, values in table.get(element, {}).items() if number}
    if label and int(label) in known:
        return Isotopes((known[int(label)][0],), (1.0,), 0)
    natural = [number for number, (_, share) in known.items() if share]
    if label or not natural:
        raise InputError(f'"{symbol}" is not an element with natural isotopes, or a known isotope such as [13C]')
    rows = [known[n] if n in natural else (0.0, 0.0) for n in range(min(natural), max(natural) + 1)]
    masses, shares = zip(*rows, strict=True)
    return Isotopes(masses, tuple(share / sum(shares) for share in shares), shares.index(max(shares)))


def monoisotopic_mass(symbol: str) -> float:
    return isotopes(symbol).masses[isotopes(symbol).main]


def parse_formula(text: str) -> Counter[str]:
    """Read `C6H12O6`, with labels as `[13C6]`, `[13C]6` or `C[13]6`. Counts may be negative."""
    text, counts = text.replace(" ", ""), Counter[str]()
    if not re.fullmatch(f"(?:{_ATOM})+", text):
        raise InputError(f'"{text}" is not a formula; write it like C6H12O6 or [13C6]H12O6')
    for isotope, inside, after, element, label, count in re.findall(_ATOM, text):
        number = inside or after or count or "1"
        if number == "-":
            raise InputError(f'"{text}" has a minus sign with no count')
        isotopes(symbol := isotope or label + element)
        counts[symbol] += int(number)
    return counts


@cache
def residue_composition(letter: str) -> Counter[str]:
    if letter not in RESIDUE_FORMULAS:
        raise InputError(f'"{letter}" is not a residue with a known formula')
    return parse_formula(RESIDUE_FORMULAS[letter])


def parse_molecule(text: str) -> Molecule:
    """A formula, or a neutral ProForma sequence. Capital letters with no digit between them are a sequence."""
    bare = re.sub(_TAG, "", text := text.strip())
    if re.search(r"[\da-z]", bare) or not bare or re.search(r"\[\d+[A-Z][a-z]?\d*\]|\[\d+\]", text):
        return Molecule(parse_formula(text))
    if not re.fullmatch(r"[-?]*[A-Z()]+-?", bare):
        raise InputError(f'"{text}" is neither a formula nor a ProForma sequence that daskms reads')
    composition, extra = parse_formula("H2O"), 0.0
    for letter in filter(str.isalpha, bare):
        composition.update(residue_composition(letter))
    for tag in re.findall(_TAG, text):
        name = re.sub(r"(?i)^(?:u:(?!\d)|obs:)", "", re.split(r"[|#]", tag[1:-1])[0])
        if re.fullmatch(r"[-+](\d+\.?\d*|\.\d+)", name):
            extra += float(name)
        elif name.lower().startswith("formula:"):
            composition.update(parse_formula(name[8:]))
        elif name and not name.lower().startswith("info:"):
            composition.update(unimod.composition(unimod.lookup(name).id))
    return Molecule(composition, extra)
