"""Mass tolerances."""

import re
from dataclasses import dataclass

from daskms.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


@dataclass(frozen=True)
class Tolerance:
    """The allowed range of observed minus calculated mass. Parts per million are of the observed mass."""

    low: float
    high: float
    unit: str  # "ppm" or "Da"

    @classmethod
    def parse(cls, text: str) -> "Tolerance":
        """Read `10ppm`, `0.5 da` or `-150:500Da`."""
        pattern = rf"(?:±|\+/?-)?\s*(?:({_NUMBER})\s*:\s*)?({_NUMBER})\s*(ppm|da|daltons?|th)"
        found = re.fullmatch(pattern, text.strip(), re.IGNORECASE)
        if not found:
            raise InputError(f'"{text}" is not a tolerance; write it with a unit: 10ppm, 0.5Da or -150:500Da')
        high = float(found[2])
        low = float(found[1]) if found[1] else -high
        if low >= high:
            raise InputError(f'"{text}" allows no mass; give a positive tolerance, or a range as low:high')
        return cls(low, high, "ppm" if found[3].lower() == "ppm" else "Da")

    def bounds(self, mass: float) -> tuple[float, float]:
        """The range in Da at this mass."""
        scale = mass * 1e-6 if self.unit == "ppm" else 1.0
        return self.low * scale, self.high * scale

    def reach(self, mass: float) -> float:
        """The largest allowed error in Da at this mass."""
        return max(map(abs, self.bounds(mass)))

    def __str__(self) -> str:
        low = "" if self.low == -self.high else f"{self.low:.10g}:"
        return f"{low}{self.high:.10g}{self.unit}"
