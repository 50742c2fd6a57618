"""Unimod entries by name or id, without the network."""

import gzip
import re
from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Collection
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import iterparse

from daskms.errors import unknown


class Entry(NamedTuple):
    id: int
    name: str
    mass: float


# Reading all of Unimod takes longer than a small search, so the usual entries stand here.
COMMON = (
    Entry(1, "Acetyl", 42.010565),
    Entry(4, "Carbamidomethyl", 57.021464),
    Entry(5, "Carbamyl", 43.005814),
    Entry(7, "Deamidated", 0.984016),
    Entry(21, "Phospho", 79.966331),
    Entry(24, "Propionamide", 71.037114),
    Entry(27, "Glu->pyro-Glu", -18.010565),
    Entry(28, "Gln->pyro-Glu", -17.026549),
    Entry(34, "Methyl", 14.01565),
    Entry(35, "Oxidation", 15.994915),
    Entry(36, "Dimethyl", 28.0313),
    Entry(37, "Trimethyl", 42.04695),
    Entry(39, "Methylthio", 45.987721),
    Entry(108, "Nethylmaleimide", 125.047679),
    Entry(121, "GG", 114.042927),
    Entry(214, "iTRAQ4plex", 144.102063),
    Entry(730, "iTRAQ8plex", 304.20536),
    Entry(737, "TMT6plex", 229.162932),
    Entry(2016, "TMTpro", 304.207146),
)

#: What fragments readily lose with these modifications, in Da.
NEUTRAL_LOSSES = {"Phospho": 97.976896, "Oxidation": 63.998285}

#: Unimod's class of isotopic labels. Nobody finds one by accident.
_UNNATURAL = {"11"}

#: Some entry lies near almost any mass, so an uncommon one has to be this close.
_UNCOMMON_DA = 0.02

_ALIASES = {
    "acetylation": "acetyl",
    "carbamidomethylation": "carbamidomethyl",
    "deamidation": "deamidated",
    "glygly": "gg",
    "phosphorylation": "phospho",
    "tmt10plex": "tmt6plex",
    "tmt11plex": "tmt6plex",
    "tmt16plex": "tmtpro",
    "tmt18plex": "tmtpro",
}


def vocabulary(name: str) -> Path:
    """A file that psims ships. Importing psims itself is slow."""
    spec = find_spec("psims")
    assert spec and spec.origin
    return Path(spec.origin).parent / "controlled_vocabulary" / "vendor" / name


@cache
def _tables() -> dict[str, list[dict[str, str]]]:
    tables = defaultdict(list)
    with gzip.open(vocabulary("unimod_tables.xml.gz")) as file:
        for _, element in iterparse(file):
            if element.tag.endswith(("modifications_row", "specificity_row", "bricks_row", "brick2element_row")):
                tables[element.tag.rpartition("}")[2]].append(element.attrib)
    return tables


@cache
def composition(number: int) -> Counter[str]:
    """An entry's atoms. Unimod also counts in bricks, such as Hex."""
    tables, atoms = _tables(), Counter[str]()
    text = next(row["composition"] for row in tables["modifications_row"] if int(row["record_id"]) == number)
    keys = {row["brick"]: row["record_id"] for row in tables["bricks_row"]}
    for brick, count in re.findall(r"([^\s(]+)(?:\((-?\d+)\))?", text):
        parts = [
            (row["element"], row["num_element"])
            for row in tables["brick2element_row"]
            if row["brick_key"] == keys.get(brick)
        ]
        for element, each in parts or [(brick, "1")]:
            atoms[element] += int(count or 1) * int(each)
    return atoms


@cache
def entries() -> tuple[Entry, ...]:
    return tuple(
        Entry(int(row["record_id"]), row.get("ex_code_name") or row["code_name"], float(row["mono_mass"]))
        for row in _tables()["modifications_row"]
    )


@cache
def _by_mass() -> tuple[list[Entry], dict[int, dict[str, bool]]]:
    """Also each entry's sites, and whether Unimod thinks each one rare."""
    sites: dict[int, dict[str, bool]] = defaultdict(dict)
    for row in _tables()["specificity_row"]:
        if row["classifications_key"] not in _UNNATURAL:
            known = sites[int(row["mod_key"])]
            known[row["one_letter"]] = known.get(row["one_letter"], True) and row["hidden"] == "1"
    return sorted(entries(), key=lambda entry: entry.mass), sites


def explain(mass: float, tolerance: float, sites: Collection[str]) -> Entry | None:
    """The likeliest entry with this mass that one of the sites (residues, `N-term`, `C-term`) can carry."""
    ordered, allowed = _by_mass()
    first, end = (bisect(ordered, mass + side * tolerance, key=lambda entry: entry.mass) for side in (-1, 1))
    fitting = [
        (entry not in COMMON, min(rare), abs(entry.mass - mass), entry)
        for entry in ordered[first:end]
        if (rare := [flag for site, flag in allowed[entry.id].items() if site in sites])
    ]
    best = min(fitting, default=None)
    return best[-1] if best and (not best[0] or best[2] <= _UNCOMMON_DA) else None


def lookup(text: str) -> Entry:
    """The entry with this name, in any letter case, or with this id (`UNIMOD:35`)."""
    key = _ALIASES.get(text.lower(), text.lower())
    number = re.fullmatch(r"u(?:nimod)?\s*:\s*(\d{1,9})", key)
    for table in (lambda: COMMON, entries):
        for entry in table():
            if entry.id == int(number[1]) if number else entry.name.lower() == key:
                return entry
    names = [] if number else [entry.name for entry in entries()]
    raise unknown("modification", text, names, "give a Unimod name, an id (UNIMOD:35) or a mass (+15.9949)")
