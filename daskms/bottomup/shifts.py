"""Open search: what a query looks up in the fragment index, and where a candidate's shift sits."""

from typing import Any

import numpy as np

from daskms.bottomup.batch import Batch
from daskms.kernels.cpu.annotate import hypotheses
from daskms.kernels.cpu.placing import place_shifts
from daskms.kernels.layout import (
    MAX_REACH_DA,
    OPEN_MASS_DA,
    Hypotheses,
    Peptides,
    Readings,
    Shortlist,
    Window,
    ticks,
)
from daskms.tables.peptidoforms import owners

#: A peak of at least this weight is looked up as a plain ion, and one of the second also as a shifted ion.
_PLAIN, _SHIFTED = 105, 140
#: A shifted ion is found through the precursor, which adds its own error.
_PRECURSOR_ERROR = 5e-6
#: Of the index's shortlist, this many are judged closely.
_JUDGED = 4


def readings(window: Window, mass: np.ndarray) -> Readings:
    """An ion that carries the shift is the precursor less an unshifted fragment from the other end."""
    queries, fragments = window.queries, window.fragments
    peak = np.flatnonzero(queries.peak & 255 >= _PLAIN)
    query, known, weight = (
        owners(queries.offsets)[peak],
        queries.peak[peak] >> 8,
        (queries.peak[peak] & 255).astype(int),
    )
    mz, shift = queries.mz[peak].astype(np.int64), max(fragments.shift, 10)
    reach, bins = (
        np.minimum(fragments.absolute + (mz * fragments.relative >> 32), ticks(MAX_REACH_DA)),
        ticks(OPEN_MASS_DA) >> shift,
    )
    series, parts = fragments.series[queries.activation[query]], []
    doubled = (known == 0) & (queries.charge[query] > 2) & (weight >= _SHIFTED)
    for charge, wanted, share in ((np.maximum(known, 1), True, weight >> 2), (2, doubled, weight >> 3)):
        for ion in range(2 * series[:, 0].max(initial=0)):
            centre, made = charge * mz - series[:, 1 + ion], wanted & (ion < 2 * series[:, 0])
            wider = charge * reach + (mass[query] * _PRECURSOR_ERROR).astype(np.int64)
            kinds = (
                (centre, charge * reach, ion & 1, made, share),
                (mass[query] - centre, wider, 1 - (ion & 1), made & (weight >= _SHIFTED), share * 3 >> 2),
            )
            for middle, width, half, chosen, worth in kinds:
                low, high = (middle - width >> shift).clip(0), (middle + width >> shift).clip(max=bins - 1)
                parts.append(np.stack([query, low + half * bins, high + half * bins, worth])[:, chosen & (low <= high)])
    found = np.hstack([np.zeros((4, 0), np.int64), *parts])
    query, low, high, worth = found[:, np.argsort(found[0], kind="stable")]
    worth = worth // (np.bincount(query, worth).astype(np.int64)[query] // 60_000 + 1)
    offsets = np.searchsorted(query, np.arange(len(mass) + 1))
    offsets, low, high = (values.astype(np.int32) for values in (offsets, low, high))
    return Readings(offsets, low, high, worth.astype(np.uint8), shift, bins)


def listed(window: Window, best: Shortlist, query: np.ndarray, slot: np.ndarray) -> dict[str, Any]:
    """Some slots of a shortlist, as columns."""
    row, decoy = best.candidate[query, slot] >> 1, (best.candidate[query, slot] & 1).astype(bool)
    key = np.where(decoy, window.peptides.decoy_key[row], window.peptides.key[row]) * (best.rank[query, slot] > 0)
    return {
        "query": query,
        "row": row,
        "decoy": decoy,
        "mods": best.mods[query, slot],
        "key": key,
        "pair": window.peptides.key[row],
    }


def placed(batch: Batch, window: Window, best: Shortlist) -> tuple[Hypotheses, dict[str, Any]]:
    """The shifted candidates that fit best once each shift is on its best residue."""

    def place(columns: dict[str, Any]) -> tuple[Hypotheses, np.ndarray, np.ndarray]:
        peptides = Peptides(*(column[columns["row"]] for column in window.peptides))
        rows = hypotheses(window, columns["query"], peptides, columns["mods"], columns["decoy"])
        mass = rows.mass.copy()
        return rows, mass, place_shifts(window, rows, batch.mass[rows.query] - mass)

    query, slot = np.nonzero(best.rank)
    _, mass, found = place(listed(window, best, query, slot))
    # The last range that starts at or below each mass, and whether it holds it.
    near, own = batch.unshifted, query.astype(np.int64) << 32 | mass
    starts, ends = (np.append(-1, near.query.astype(np.int64) << 32 | side.clip(0)) for side in (near.low, near.high))
    rows = np.flatnonzero(own > ends[np.searchsorted(starts, own, "right") - 1])
    rows = rows[np.lexsort((-found[rows, 0], query[rows]))]
    rows = rows[np.arange(len(rows)) - np.searchsorted(query[rows], query[rows]) < _JUDGED]
    columns = listed(window, best, query[rows], slot[rows])
    where = {"shifted": np.ones(len(rows), bool), "shift_start": found[rows, 1], "shift_end": found[rows, 2]}
    return place(columns)[0], columns | where
