"""Monoisotopic masses, in Da."""

import re

PROTON = 1.007276466621
ISOTOPE_SPACING = 1.0033548351  # 13C minus 12C

ELEMENTS = {
    "H": 1.00782503223,
    "C": 12.0,
    "N": 14.00307400443,
    "O": 15.99491461957,
    "P": 30.97376199842,
    "S": 31.9720711744,
    "Se": 79.9165218,
}


def formula_mass(formula: str) -> float:
    """The mass of a formula such as `C2H3NO` or `H-1N-1O`."""
    atoms = re.findall(r"([A-Z][a-z]?)(-?\d+)?", formula)
    return sum(ELEMENTS[element] * int(count or 1) for element, count in atoms)


WATER = formula_mass("H2O")

RESIDUE_FORMULAS = {
    "A": "C3H5NO",
    "C": "C3H5NOS",
    "D": "C4H5NO3",
    "E": "C5H7NO3",
    "F": "C9H9NO",
    "G": "C2H3NO",
    "H": "C6H7N3O",
    "I": "C6H11NO",
    "J": "C6H11NO",
    "K": "C6H12N2O",
    "L": "C6H11NO",
    "M": "C5H9NOS",
    "N": "C4H6N2O2",
    "O": "C12H19N3O2",
    "P": "C5H7NO",
    "Q": "C5H8N2O2",
    "R": "C6H12N4O",
    "S": "C3H5NO2",
    "T": "C4H7NO2",
    "U": "C3H5NOSe",
    "V": "C5H9NO",
    "W": "C11H10N2O",
    "Y": "C9H9NO2",
}

#: B, X and Z have no mass: peptides that hold one are left out.
RESIDUES = {letter: formula_mass(formula) for letter, formula in RESIDUE_FORMULAS.items()}
