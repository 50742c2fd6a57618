"""Comparing a device's kernels with the CPU's on one small search."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from daskms.chemistry.masses import RESIDUES, WATER
from daskms.kernels.cpu.digest import FULL, Cleavage, Proteome, count_peptides, distinct_peptides
from daskms.kernels.cpu.envelopes import Formulas, element_table
from daskms.kernels.cpu.search import CpuKernels
from daskms.kernels.cpu.topdown import CpuTopDown
from daskms.kernels.cpu.xcorr import correlations
from daskms.kernels.grids import PROBE_BITS, Chains, Freedom, Pairs, Probes, Profiles, TopDownKernels
from daskms.kernels.layout import (
    CODES,
    MAX_RULES,
    N_TERM,
    RESIDUE,
    Chemistry,
    Fragments,
    Queries,
    Ranges,
    Readings,
    Window,
    ticks,
)
from daskms.kernels.points import KMeansKernels
from daskms.kernels.search import Kernels, covering_grid, shortlist

_QUERIES, _PEAKS = 14, 150


def compare_with_cpu(kernels: Kernels) -> Iterator[tuple[str, bool]]:
    """The name of each group of kernels, and whether its output is exactly the CPU's."""
    window, cpu = _small_window(), CpuKernels()
    grid = covering_grid(window.ranges)
    source = window.residues, window.peptides, window.chemistry
    there = kernels.upload(source)

    counts = cpu.mass_histogram(*source, grid)
    yield "mass_histogram", _equal(counts, kernels.download(kernels.mass_histogram(*there, kernels.upload(grid))))

    first = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    forms = cpu.modified_forms(*source, grid, first)
    theirs = kernels.download(kernels.modified_forms(*there, *kernels.upload((grid, first))))
    in_order = (np.stack(found)[:, np.lexsort(found)] for found in (forms, theirs))
    yield (
        "modified_forms",
        _equal(*in_order) and _equal(*(found.mass - grid.origin >> grid.shift for found in (forms, theirs))),
    )

    ladders = kernels.download(kernels.fragment_ladders(*there, kernels.upload(forms)))
    yield "fragment_ladders", all(map(_equal, cpu.fragment_ladders(*source, forms), ladders))

    expected = shortlist(cpu, window)
    for name, dense_from in (("sdp_sparse", np.inf), ("sdp_dense", 0)):
        forced: Any = copy.copy(kernels)
        forced.dense_from, forced.most_forms = (dense_from, dense_from), len(forms.mass) // 2 + 1
        yield f"spectrum_tables, {name}, best_matches", all(map(_equal, expected, shortlist(forced, window)))

    rng, queries = np.random.default_rng(0), window.queries
    roots = queries.offsets, (queries.mz / ticks(1)).astype(np.float32), (queries.peak & 255).astype(np.float32)
    low = rng.integers(0, 1900, len(queries.mz), np.int32)
    readings = Readings(queries.offsets, low, low + 3, (queries.peak & 63).astype(np.uint8), 16, 1000)
    others: tuple[tuple[Any, ...], ...] = (
        ("ksdp", "ksdp"),
        ("xcorr_tables, xcorr", "xcorr", correlations(roots, np.full(_QUERIES, 2000.0), True)),
        ("fragment_keys, open_matches", "open", readings),
    )
    for name, *how in others:
        yield name, all(map(_equal, shortlist(cpu, window, None, *how), shortlist(kernels, window, None, *how)))


def compare_topdown_with_cpu(kernels: TopDownKernels) -> Iterator[tuple[str, bool]]:
    rng, cpu, sites, spectra = np.random.default_rng(0), CpuTopDown(), 70, 3
    residues = rng.integers(1, 5, (4, sites)).astype(np.uint8)
    prefix = np.cumsum(np.pad(residues[:, :-1] * np.int64(ticks(43.02)), ((0, 0), (1, 0))), axis=1)
    chains = Chains(
        np.arange(5) * sites, prefix.ravel(), residues.ravel(), np.array([7, 5, 0, 4], np.uint8), np.arange(4)
    )

    total = np.array([ticks(mass) for mass in (1290.6, 2100, 3000)])
    first = np.cumsum(rng.random(total.max() >> PROBE_BITS) < 0.2, dtype=np.int32)
    entries = (rng.integers(0, 2 * spectra, first[-1]) << 8 | rng.integers(1, 20, first[-1])).astype(np.uint32)
    probes = Probes(first, entries, total - ticks(200), total + ticks(200))
    yield (
        "probe_hits, chain_ranks",
        all(map(_equal, cpu.best_chains(chains, probes, 3), kernels.best_chains(chains, probes, 3))),
    )

    peaks = np.sort(rng.integers(ticks(50), total[:, None], (spectra, 12)))
    edge = np.pad(
        np.sort(np.hstack([peaks - ticks(2), peaks + ticks(2)])),
        ((0, 0), (1, 1)),
        constant_values=(-(1 << 60), 1 << 60),
    )
    weight = np.tile(np.array([0, *[9, 0] * 12, 0], np.int32), spectra)
    rows = np.arange(spectra + 1)
    profiles = Profiles(
        rows * 26, edge.ravel(), weight, rows * 12, peaks.ravel(), total, total >> 16, total + ticks(500)
    )
    known = (
        np.array([0, ticks(14.02)]),
        np.arange(2, dtype=np.int32),
        np.array([[-1], [0]], np.int32),
        np.arange(CODES, dtype=np.uint32) % 2,
    )
    freedom = Freedom(2, ticks(-200), ticks(200), 1, 0, ticks(14.02), *known)
    pairs = Pairs(np.repeat(rows[:-1], 4), np.tile(np.arange(4), spectra), np.full(4 * spectra, sites))
    yield (
        "fill_tracks, best_paths",
        _equal(*(device.align(chains, profiles, freedom, pairs) for device in (cpu, kernels))),
    )

    table = element_table((12.0, 13.003, 14.001), (0.97, 0.02, 0.01), 200, 24)
    formulas = Formulas(rng.integers(0, 200, (9, 3), np.int32), rng.random(9), rng.integers(0, 4, 9, np.int32))
    expected, found = np.empty((2, 2, 9, 20))
    cpu.envelopes(table, formulas, expected[0], expected[1])
    kernels.envelopes(table, formulas, found[0], found[1])
    yield "envelopes", bool(np.allclose(found, expected, rtol=1e-12, atol=0))


def compare_kmeans_with_cpu(kernels: KMeansKernels) -> Iterator[tuple[str, bool]]:
    """Small whole numbers, on which no device rounds. NumPy stands for the CPU, and saves compiling four kernels."""
    rng = np.random.default_rng(0)
    for form, d, k in (("registers", 3, 300), ("tiles", 19, 20)):
        points, centroids = rng.integers(0, 50, (300, d)), rng.integers(0, 50, (k, d)).astype(np.float64)
        distances = ((points[:, None] - centroids) ** 2).sum(axis=2)
        np.add.at(
            sums := np.zeros((k, d + 1)),
            distances.argmin(axis=1),
            np.pad(points, ((0, 0), (0, 1)), "constant", constant_values=1),
        )
        expected = sums, distances.argmin(axis=1), distances.min(axis=1)
        found = (kernels.assign(points.astype(dtype), centroids, True) for dtype in (np.float32, np.float64))
        yield f"{form}_float32, {form}_float64", all(all(map(_equal, expected, each)) for each in found)


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    return np.array_equal(first, second)


def _small_window() -> Window:
    rng = np.random.default_rng(0)
    fixed, allowed = np.zeros((5, CODES), np.int32), np.zeros((5, CODES), np.uint32)
    for letter, mass in RESIDUES.items():
        fixed[RESIDUE, ord(letter) % CODES] = ticks(mass)
    allowed[RESIDUE, [ord("M") % CODES, ord("S") % CODES]], allowed[N_TERM] = [0b10, 0b110], 0b100
    deltas = np.zeros(MAX_RULES + 1, np.int32)
    deltas[1:3] = ticks(15.995), ticks(42.011)
    chemistry = Chemistry(fixed, allowed, deltas, np.unique(np.add.outer(deltas, deltas)), 2, -1)

    cuts = np.zeros((CODES, CODES), np.uint8)
    cuts[[ord("K") % CODES, ord("R") % CODES]] = 1
    residues = np.append(rng.choice([ord(letter) % CODES for letter in RESIDUES], 4000), 0).astype(np.uint8)
    proteome, cleavage = Proteome(residues, np.array([0, len(residues)])), Cleavage(cuts, fixed, 2, FULL, 3, 30)
    masses = ticks(300), ticks(3000)
    peptides, _ = distinct_peptides(proteome, cleavage, masses, count_peptides(proteome, cleavage, masses)[0].sum())

    mz = np.sort(rng.integers(ticks(50), ticks(2000), (_QUERIES, _PEAKS), np.int32)).ravel()
    peak = (rng.integers(0, 3, len(mz)) << 8 | rng.integers(1, 256, len(mz))).astype(np.uint16)
    offsets, number = np.arange(_QUERIES + 1, dtype=np.int32) * _PEAKS, np.arange(_QUERIES, dtype=np.int32)
    queries = Queries(offsets, mz, peak, (1 + number % 4).astype(np.int16), (number % 2).astype(np.int8))
    low = np.sort(rng.integers(ticks(300), ticks(2400), _QUERIES, np.int32))
    ranges = Ranges(number, low, low + ticks(1) * (number % 3 * 200 + 3))
    series = np.array([[1, 0, 0, 0, 0], [2, 0, 0, ticks(17.03), ticks(2 - WATER)]], np.int32)
    return Window(
        residues, peptides, chemistry, queries, ranges, Fragments(ticks(0.1), 85899, 11, ticks(3200) >> 11, series)
    )
