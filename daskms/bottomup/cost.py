"""Predicting what each mass costs to search, from the histograms of queries and forms."""

import numpy as np

from daskms.bottomup import encoding
from daskms.bottomup.queries import accepted_masses
from daskms.bottomup.settings import SearchSettings
from daskms.kernels.layout import LANES, TICKS_PER_DA
from daskms.tables.windows import BIN_BITS, BINS

# Seconds on one core. Only their ratios matter for balance.
_QUERY = 14e-6  # its table, its shortlist's annotation and its row
_PAIR_SITE = 2.6e-9  # one cleavage site of a form and its decoy, against one query
_FORM_SITE = 6e-9  # building one site of a ladder
_FORM_VISIT = 12e-9  # finding out whether a form is wanted
_RESIDUE_DA = 111

# Bytes that a window's task holds for each.
_QUERY_BYTES = 6000
_FORM_BYTES = 80


def predicted_seconds(queries: np.ndarray, forms: np.ndarray, settings: SearchSettings) -> np.ndarray:
    edges = np.arange(BINS + 1) << BIN_BITS
    occupied = np.flatnonzero(queries)
    low, high = accepted_masses(edges[occupied] + (1 << BIN_BITS - 1), settings)
    below = np.concatenate([[0], np.cumsum(forms)])
    candidates = (np.interp(high, edges, below) - np.interp(low, edges, below) + LANES).sum(axis=1)
    pairs = np.zeros(BINS)
    pairs[occupied] = queries[occupied] * candidates

    # A form is built if any range covers it. How many do on average follows from the ranges' ends.
    ends = np.concatenate([low.ravel(), high.ravel()]).clip(0, edges[-1] - 1)
    signs = np.tile(np.repeat(queries[occupied], low.shape[1]), 2) * np.repeat([1, -1], low.size)
    steps = np.bincount(ends >> BIN_BITS, signs, BINS)
    depth = np.cumsum(steps) - np.bincount(ends >> BIN_BITS, signs * (ends % (1 << BIN_BITS)) / (1 << BIN_BITS), BINS)
    built = forms * -np.expm1(-depth.clip(0))

    sites = edges[:-1] / (TICKS_PER_DA * _RESIDUE_DA) + 2
    return queries * _QUERY + (pairs * _PAIR_SITE + built * _FORM_SITE) * sites + forms * _FORM_VISIT


def memory_load(queries: np.ndarray, forms: np.ndarray, task_memory: int) -> np.ndarray:
    """Each bin's share of what one window may hold."""
    return (queries * _QUERY_BYTES + forms * _FORM_BYTES) / min(0.7 * task_memory, 150e6)


def peptide_halo(low: np.ndarray, high: np.ndarray, settings: SearchSettings) -> tuple[np.ndarray, np.ndarray]:
    """The unmodified masses that can give a candidate for queries in each closed range."""
    totals = encoding.chemistry(settings).totals
    return accepted_masses(low, settings)[0][:, 0] - totals[-1], accepted_masses(high, settings)[1][:, -1] - totals[0]
