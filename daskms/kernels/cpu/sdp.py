"""The spectral dot product of every query with every candidate in its precursor ranges.

A query becomes a table of weights over neutral fragment mass: each peak, at each charge that it may
have, raises the bins within its tolerance to its weight. A candidate's SDP is the sum of the table at
its ions, so a peak is found in constant time, and at all charges by one look-up.
"""

import numpy as np

from daskms.kernels.cpu.intrinsics import STRIDE, blend_bytes, ion_bins
from daskms.kernels.cpu.jit import inlined, kernel, subroutine
from daskms.kernels.cpu.sequence import candidate_rank, peak_charges, peak_reach, peak_weight
from daskms.kernels.layout import (
    HASH_BITS,
    LANES,
    MAX_LENGTH,
    NO_DECOY,
    SHORTLIST,
    Array,
    Candidates,
    Fragments,
    Ladders,
    Queries,
    Shortlist,
    Window,
)


@subroutine
def _mark(table: Array, queries: Queries, query: int, fragments: Fragments, keep: int) -> None:
    """Write a query into the table if `keep` is 1, and erase it if 0."""
    for i in range(np.uint64(queries.offsets[query]), np.uint64(queries.offsets[query + 1])):
        mz, peak = np.int64(queries.mz[i]), queries.peak[i]
        reach = peak_reach(mz, fragments)
        first, last = peak_charges(peak, np.int64(queries.charge[query]))
        for charge in range(first, last + 1):
            low, high = charge * (mz - reach) >> fragments.shift, charge * (mz + reach) >> fragments.shift
            low, high = low if low > 0 else 0, high if high < fragments.bins else fragments.bins - 1
            while low <= high:
                blend_bytes(table, low, high + 1 - low, keep * peak_weight(peak, charge))
                low += STRIDE


@inlined
def _bin_block(bins: Array, ladders: Ladders, block: int, fragments: Fragments, activation: int) -> int:
    """Write the bins of all a block's ions, and return the number of rows of `4 * LANES` that they fill.

    In a row, the targets' N- and C-terminal ions come first, then the decoys'.
    """
    start, first, rows = ladders.start[block], block * LANES, 0
    sites = (ladders.start[block + 1] - start) // LANES
    for pair in range(fragments.series[activation, 0]):
        n_ion, c_ion = fragments.series[activation, 1 + 2 * pair], fragments.series[activation, 2 + 2 * pair]
        numbers = sites, np.int64(n_ion), np.int64(c_ion), fragments.shift, fragments.bins
        ion_bins(
            bins[rows * 4 * LANES :], ladders.prefix[start:], ladders.mass[first:], ladders.mirror[first:], numbers
        )
        rows += sites
    return rows


@inlined
def _look_up(table: Array, bins: Array, rows: int, lane: int) -> tuple[int, int]:
    """The SDPs of one lane's target and decoy. Plain loads beat the processors' gather instructions."""
    target, decoy = 0, 0
    for row in range(rows):
        at = row * 4 * LANES + lane
        target += table[bins[np.uint64(at)]] + table[bins[np.uint64(at + LANES)]]
        decoy += table[bins[np.uint64(at + 2 * LANES)]] + table[bins[np.uint64(at + 3 * LANES)]]
    return target, decoy


@inlined
def _least(best: Shortlist, query: int) -> int:
    """The lowest SDP that may still enter a shortlist."""
    sdp = best.rank[query, SHORTLIST - 1] >> HASH_BITS
    return sdp if sdp else 1


@inlined
def _insert(best: Shortlist, query: int, rank: int, candidate: int, mods: int) -> None:
    slot = SHORTLIST
    while slot and best.rank[query, slot - 1] < rank:
        slot -= 1
        if slot + 1 < SHORTLIST:
            best.rank[query, slot + 1] = best.rank[query, slot]
            best.candidate[query, slot + 1] = best.candidate[query, slot]
            best.mods[query, slot + 1] = best.mods[query, slot]
    if slot < SHORTLIST:
        best.rank[query, slot], best.candidate[query, slot], best.mods[query, slot] = rank, candidate, mods


@kernel
def _score(window: Window, candidates: Candidates, best: Shortlist, table: Array, ions: Array) -> None:
    ranges, queries, fragments, peptides = window.ranges, window.queries, window.fragments, window.peptides
    grid, forms, ladders, bins = candidates.grid, candidates.forms, candidates.ladders, len(candidates.grid.wanted)
    marked = np.int64(-1)
    for r in range(len(ranges.query)):
        query, low, high = np.int64(ranges.query[r]), ranges.low[r], ranges.high[r]
        first, end = low - grid.origin >> grid.shift, (high - grid.origin >> grid.shift) + 1
        if end <= 0 or first >= bins:
            continue
        first, end = candidates.first[first if first > 0 else 0], candidates.first[end if end < bins else bins]
        if first == end:
            continue
        if marked != query:
            if marked >= 0:
                _mark(table, queries, marked, fragments, np.int64(0))
            _mark(table, queries, query, fragments, np.int64(1))
            marked = query

        count, total, squares, least = 0, 0, 0, _least(best, query)
        for block in range(first // LANES, (end + LANES - 1) // LANES):
            rows = _bin_block(ions, ladders, block, fragments, queries.activation[query])
            for lane in range(LANES):
                form = np.uint64(block * LANES + lane)
                if not low <= ladders.mass[form] <= high:
                    continue
                target, decoy = _look_up(table, ions, rows, lane)
                paired = np.int64(ladders.mirror[form] != NO_DECOY)
                decoy *= paired
                count += 1 + paired
                total += target + decoy
                squares += target * target + decoy * decoy
                if (target >= least) | (decoy >= least):
                    peptide, mods = forms.peptide[form], forms.mods[form]
                    for side in range(2):
                        if (sdp := decoy if side else target) >= least:
                            key = peptides.decoy_key[peptide] if side else peptides.key[peptide]
                            _insert(best, query, candidate_rank(sdp, key, mods), peptide << 1 | side, mods)
                            least = _least(best, query)
        best.moments[query, 0] += count
        best.moments[query, 1] += total
        best.moments[query, 2] += squares


def score_candidates(window: Window, candidates: Candidates, best: Shortlist) -> None:
    """Score every pair in range, and update each query's shortlist and moments in place."""
    table = np.zeros(window.fragments.bins + 2 * STRIDE, np.uint8)
    _score(window, candidates, best, table, np.empty(2 * MAX_LENGTH * 4 * LANES, np.uint32))
