"""The top-down filter: the chains whose stretches best explain each probe.

Every stretch of a chain is looked up once, for all the probes together. A hit counts for the stretch's
start (side 0) or its end (side 1). A chain's score is the best sum of a start and an end at a distance
that the probe allows.
"""

import numpy as np

from daskms.kernels.cpu.jit import inlined, kernel
from daskms.kernels.cpu.paths import start_of
from daskms.kernels.grids import PROBE_BITS, SCORE_SHIFT, Chains, Probes
from daskms.kernels.layout import Array


@inlined
def _count_hits(prefix: Array, ends: int, probes: Probes, counts: Array) -> None:
    length, columns, bins = len(prefix) - 1, 2 * len(probes.shortest), len(probes.first) - 1
    for at in range((length + 3) * columns):
        counts[at] = 0
    for start in range(length + 2):
        site, added, _ = start_of(start, length, ends)
        if site < 0:
            continue
        origin = prefix[site] - added
        for end in range(site + 1, length + 1):
            number = np.uint64(prefix[np.uint64(end)] - origin >> PROBE_BITS)
            if number >= bins:
                break
            row = start * columns
            other = ((length + 2 if added else end) - start) * columns  # an acetyl does not count for the end
            for at in range(np.uint64(probes.first[number]), np.uint64(probes.first[number + np.uint64(1)])):
                column = np.int64(probes.entries[at]) >> 8
                counts[np.uint64(row + column + (other & -(column & 1)))] += probes.entries[at] & 255


@inlined
def _best_pair(prefix: Array, ends: int, probes: Probes, probe: int, counts: Array, least: int) -> int:
    """The chain's score, if a start with at least `least` gives it."""
    length, columns, best, nearest = len(prefix) - 1, 2 * len(probes.shortest), 0, 0
    for start in range(length + 2):
        site, added, _ = start_of(start, length, ends)
        own = np.int64(counts[start * columns + 2 * probe])
        if site < 0 or own < least:
            continue
        nearest = site if added or nearest < site else nearest
        while nearest <= length and prefix[nearest] - prefix[site] + added < probes.shortest[probe]:
            nearest += 1
        for end in range(nearest, length + 1):
            if prefix[end] - prefix[site] + added > probes.longest[probe]:
                break
            score = own + counts[end * columns + 2 * probe + 1]
            best = score if score > best else best
        nearest = 0 if added else nearest
    return best


@kernel
def _filter(chains: Chains, probes: Probes, rank: Array, chosen: Array, counts: Array, tallest: Array) -> None:
    columns, last = len(tallest), rank.shape[1] - 1
    for chain in range(len(chains.ends)):
        prefix, ends = chains.prefix[chains.first[chain] : chains.first[chain + 1]], np.int64(chains.ends[chain])
        _count_hits(prefix, ends, probes, counts)
        for column in range(columns):
            tallest[column] = 0
        for row in range(len(prefix) + 1):
            for column in range(columns):
                count = counts[np.uint64(row * columns + column)]
                tallest[column] = count if count > tallest[column] else tallest[column]
        for probe in range(columns // 2):
            least = (rank[probe, last] >> SCORE_SHIFT) - np.int64(tallest[2 * probe + 1])
            if tallest[2 * probe] < least:
                continue
            score = _best_pair(prefix, ends, probes, probe, counts, least)
            new, slot = score << SCORE_SHIFT | chains.key[chain], last
            if score and new > rank[probe, last]:
                while slot and rank[probe, slot - 1] < new:
                    rank[probe, slot], chosen[probe, slot] = rank[probe, slot - 1], chosen[probe, slot - 1]
                    slot -= 1
                rank[probe, slot], chosen[probe, slot] = new, chain


def best_chains(chains: Chains, probes: Probes, keep: int) -> tuple[Array, Array]:
    """Each probe's `keep` best: `score << SCORE_SHIFT | key` (0 in an empty slot) and the chain, best first."""
    columns, rows = 2 * len(probes.shortest), np.diff(chains.first).max() + 2
    rank, chosen = np.zeros((2, columns // 2, keep), np.int64)
    _filter(chains, probes, rank, chosen, np.empty(rows * columns, np.uint16), np.empty(columns, np.uint16))
    return rank, chosen
