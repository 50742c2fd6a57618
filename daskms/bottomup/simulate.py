"""A small simulated run with known answers, for the demo and for trying settings."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from daskms.chemistry import unimod
from daskms.chemistry.activation import ION_OFFSETS, ION_SERIES, Activation
from daskms.chemistry.masses import ISOTOPE_SPACING, PROTON, RESIDUES, WATER

_LETTERS = list("ACDEFGHIKLMNPQRSTVWY")
_PERCENT = np.array([8, 1.5, 5.5, 6.5, 4, 7, 2.5, 6, 6, 9.5, 2.5, 4, 4.5, 4, 5.5, 6.5, 5.5, 7, 1, 3])


class Simulation(NamedTuple):
    spectra: Path
    fasta: Path
    #: The ProForma of each spectrum's peptide; empty for one of pure noise.
    truth: list[str]


def simulate(
    folder: str | os.PathLike[str], spectra: int = 2000, proteins: int = 300, activation: str = "hcd", seed: int = 0
) -> Simulation:
    """Write `demo.mgf` and `demo.fasta`: random proteins, and noisy spectra of their tryptic peptides.

    A quarter of the spectra are noise. Cysteines are carbamidomethylated and some methionines oxidised.
    """
    rng, folder = np.random.default_rng(seed), Path(folder)
    sequences = ["M" + "".join(rng.choice(_LETTERS, rng.integers(150, 600), p=_PERCENT / 100)) for _ in range(proteins)]
    present = sequences[: proteins * 2 // 3 + 1]
    peptides = [
        peptide for protein in present for peptide in re.split(r"(?<=[KR])(?!P)", protein) if 7 <= len(peptide) <= 25
    ]
    truth, entries = [], []
    for scan in range(1, spectra + 1):
        proforma, masses = _modified(peptides[rng.integers(len(peptides))], rng)
        charge, is_noise = int(rng.choice([2, 2, 3])), rng.random() < 0.25
        mz, intensity = _peaks(
            masses, ION_SERIES[Activation[activation.upper()]], 0 if is_noise else rng.uniform(0.3, 0.9), rng
        )
        mass = (masses.sum() + WATER + is_noise * ISOTOPE_SPACING * rng.integers(5, 50)) * (1 + rng.normal(0, 2e-6))
        peaks = "".join(f"{a:.4f} {b:.0f}\n" for a, b in zip(mz, intensity, strict=True))
        entries.append(
            f"BEGIN IONS\nTITLE=demo.{scan}.{scan}.{charge}\nRTINSECONDS={scan * 0.9:.1f}\n"
            f"PEPMASS={mass / charge + PROTON:.5f}\nCHARGE={charge}+\n{peaks}END IONS\n"
        )
        truth.append("" if is_noise else proforma)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "demo.mgf").write_text("".join(entries))
    (folder / "demo.fasta").write_text(
        "".join(f">SIM{n:04} Simulated protein {n}\n{s}\n" for n, s in enumerate(sequences, 1))
    )
    return Simulation(folder / "demo.mgf", folder / "demo.fasta", truth)


def _modified(peptide: str, rng: np.random.Generator) -> tuple[str, np.ndarray]:
    oxidised = peptide.find("M") if rng.random() < 0.3 else -1
    names = ["Carbamidomethyl" if letter == "C" else "Oxidation" * (n == oxidised) for n, letter in enumerate(peptide)]
    masses = [
        RESIDUES[letter] + (unimod.lookup(name).mass if name else 0)
        for letter, name in zip(peptide, names, strict=True)
    ]
    return "".join(letter + f"[{name}]" * bool(name) for letter, name in zip(peptide, names, strict=True)), np.array(
        masses
    )


def _peaks(
    residues: np.ndarray, series: tuple[str, ...], seen: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    prefix = np.cumsum(residues)[:-1]
    ions = np.concatenate(
        [
            side + ION_OFFSETS[ion]
            for pair in series
            for side, ion in zip((prefix, residues.sum() - prefix), pair, strict=True)
        ]
    )
    ions = ions[rng.random(len(ions)) < seen]
    ions = (ions + PROTON) * (1 + rng.normal(0, 4e-6, len(ions)))
    heights = rng.lognormal(9, 0.8, len(ions))
    noise = rng.integers(100, residues.sum(), 80) * 1.0005 + rng.normal(0, 0.04, 80)
    mz = np.concatenate([ions, ions + ISOTOPE_SPACING, noise])
    order = np.argsort(mz)
    return mz[order], np.concatenate([heights, heights * ions / 1800, rng.lognormal(7.5, 0.8, 80)])[order]
