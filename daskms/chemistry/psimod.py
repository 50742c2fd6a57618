"""UniProt's names for modified residues, through the copy of PSI-MOD that psims ships."""

import gzip
import re
from collections import Counter
from functools import cache
from typing import NamedTuple

from daskms.chemistry import unimod


class Term(NamedTuple):
    #: Unimod's name where it has the same composition, else PSI-MOD's accession.
    name: str
    composition: Counter[str]
    #: The residue that it modifies; X for any.
    origin: str
    at_n_terminus: bool


@cache
def _terms() -> dict[str, str]:
    text = gzip.decompress(unimod.vocabulary("psi-mod.obo.gz").read_bytes()).decode()
    pattern = r'synonym: "(?:MOD_RES|LIPID|CARBOHYD) ([^"]+)" \w+ UniProt-feature'
    return {name.lower(): block for block in reversed(text.split("[Term]")) for name in re.findall(pattern, block)}


@cache
def lookup(feature: str) -> Term | None:
    """The term for a description such as `N6-acetyllysine; alternate`; None if it has no formula."""
    block = _terms().get(feature.split(";")[0].strip(" .").lower(), "")
    fields = dict(re.findall(r'(?m)^(?:xref: )?(id|DiffFormula|Origin|TermSpec|Unimod): "?([^"\n]*)', block))
    atoms = re.findall(r"(?:\((\d+)\))?([A-Z][a-z]?) (-?\d+)", fields.get("DiffFormula", ""))
    composition = Counter({label + element: int(count) for label, element, count in atoms if int(count)})
    if not composition or len(fields.get("Origin", "")) != 1:
        return None
    if "FormalCharge" in block:  # a fixed charge takes the place of a proton
        composition["H"] -= 1
    stated = [entry for entry in unimod.entries() if f"unimod:{entry.id}" == fields.get("Unimod", "").lower()]
    same = (entry.name for entry in (*unimod.COMMON, *stated) if unimod.composition(entry.id) == composition)
    return Term(next(same, fields["id"]), composition, fields["Origin"], fields.get("TermSpec") == "N-term")
