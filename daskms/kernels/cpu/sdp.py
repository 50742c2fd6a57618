"""The spectral dot product of every query with every candidate in its precursor ranges.

A query becomes a table of weights over neutral fragment mass: each peak, at each charge that it may
have, raises the bins within its tolerance to its weight. A candidate's SDP is the sum of the table at
its ions, so a peak is found in constant time, and at all charges by one look-up.
"""

import numpy as np

from daskms.kernels.cpu.intrinsics import STRIDE, add_lookups, blend_bytes
from daskms.kernels.cpu.jit import inlined, kernel, subroutine
from daskms.kernels.cpu.sequence import candidate_rank, peak_charges, peak_reach, peak_weight
from daskms.kernels.layout import (
    HASH_BITS,
    LANES,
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
def _score_block(sums: Array, offsets: Array, table: Array, ladders: Ladders, block: int, fragments: Fragments, activation: int) -> None:
    """`sums[0]` gets the SDPs of a block's targets, and `sums[1]` those of their decoys."""
    for lane in range(LANES):
        sums[0, lane], sums[1, lane] = 0, 0
    start = ladders.start[block]
    for pair in range(fragments.series[activation, 0]):
        n_ion, c_ion = fragments.series[activation, 1 + 2 * pair], fragments.series[activation, 2 + 2 * pair]
        for lane in range(LANES):
            mass, mirror = ladders.mass[np.uint64(block * LANES + lane)], ladders.mirror[np.uint64(block * LANES + lane)]
            offsets[0, lane], offsets[1, lane] = n_ion, mass + c_ion
            offsets[2, lane], offsets[3, lane] = mass + c_ion - mirror, mirror + n_ion
        sites = (ladders.start[block + 1] - start) // LANES
        add_lookups(sums, ladders.prefix, start, sites, offsets, table, (fragments.shift, fragments.bins))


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
def _score(window: Window, candidates: Candidates, best: Shortlist, table: Array, sums: Array, offsets: Array) -> None:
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

        count, total, squares = 0, 0, 0
        for block in range(first // LANES, (end + LANES - 1) // LANES):
            _score_block(sums, offsets, table, ladders, block, fragments, queries.activation[query])
            for lane in range(LANES):
                form = np.uint64(block * LANES + lane)
                scored = (low <= ladders.mass[form]) & (ladders.mass[form] <= high)
                paired = scored & (ladders.mirror[form] != NO_DECOY)
                target, decoy = np.int64(sums[0, lane]) * scored, np.int64(sums[1, lane]) * paired
                sums[0, lane], sums[1, lane] = target, decoy
                count += np.int64(scored) + np.int64(paired)
                total += target + decoy
                squares += target * target + decoy * decoy
            for side in range(2):
                for lane in range(LANES):
                    sdp = np.int64(sums[side, lane])
                    if (sdp > 0) & (sdp >= best.rank[query, SHORTLIST - 1] >> HASH_BITS):
                        peptide, mods = forms.peptide[block * LANES + lane], forms.mods[block * LANES + lane]
                        key = peptides.decoy_key[peptide] if side else peptides.key[peptide]
                        _insert(best, query, candidate_rank(sdp, key, mods), peptide << 1 | side, mods)
        best.moments[query, 0] += count
        best.moments[query, 1] += total
        best.moments[query, 2] += squares


def score_candidates(window: Window, candidates: Candidates, best: Shortlist) -> None:
    """Score every pair in range, and update each query's shortlist and moments in place."""
    table = np.zeros(window.fragments.bins + 2 * STRIDE, np.uint8)
    _score(window, candidates, best, table, np.empty((2, LANES), np.int32), np.empty((4, LANES), np.int32))
