"""Cleavage rules."""

import re
from dataclasses import dataclass
from string import ascii_uppercase

from daskms.errors import InputError, unknown

#: Rules in X!Tandem's notation: the residues before the cut, `|`, those after it.
#: `[..]` lists what must be there, `{..}` what must not, and `[X]` is anything.
ENZYMES = {
    "trypsin": "[KR]|{P}",
    "trypsin/p": "[KR]|[X]",
    "lys-c": "[K]|{P}",
    "lys-c/p": "[K]|[X]",
    "lys-n": "[X]|[K]",
    "arg-c": "[R]|{P}",
    "arg-c/p": "[R]|[X]",
    "asp-n": "[X]|[D]",
    "glu-c": "[DE]|{P}",
    "glu-c/e": "[E]|{P}",
    "chymotrypsin": "[FLWY]|{P}",
    "chymotrypsin/p": "[FLWY]|[X]",
    "lysarginase": "[X]|[KR]",
    "elastase": "[AILV]|{P}",
    "pepsin": "[FL]|[X]",
    "cnbr": "[M]|[X]",
}
_SIDE = r"(\[[A-Z]+\]|\{[A-Z]+\})"


@dataclass(frozen=True)
class Enzyme:
    name: str
    #: Every two-letter string whose middle is cut.
    cuts: frozenset[str]

    @classmethod
    def parse(cls, text: str) -> "Enzyme":
        """Read a name or a rule, or several joined by commas."""
        parts = [_named(part.strip()) for part in text.split(",")]
        cuts = frozenset().union(*(_cuts(ENZYMES.get(part, part)) for part in parts))
        return cls(",".join(parts), cuts)

    def __str__(self) -> str:
        return self.name


def _named(text: str) -> str:
    if "|" in text:
        return text.upper().replace(" ", "")
    names = {name.replace("-", ""): name for name in ENZYMES}
    key = re.sub(r"[-_ ]", "", text.lower())
    if key not in names:
        raise unknown("enzyme", text, ENZYMES, f"choose from {', '.join(ENZYMES)}, or a rule like [KR]|{{P}}")
    return names[key]


def _cuts(rule: str) -> set[str]:
    found = re.fullmatch(rf"{_SIDE}\|{_SIDE}", rule)
    if not found:
        raise InputError(f'"{rule}" is not a cleavage rule; trypsin would be [KR]|{{P}}')
    before, after = map(_residues, found.groups())
    return {left + right for left in before for right in after}


def _residues(side: str) -> set[str]:
    listed = set(ascii_uppercase if "X" in side else side[1:-1])
    return listed if side[0] == "[" else set(ascii_uppercase) - listed
