"""Matching each shortlisted candidate's ions to peaks at the exact tolerance, without bins."""

from typing import NamedTuple

import numpy as np

from daskms.kernels.cpu.jit import inlined, kernel
from daskms.kernels.cpu.sequence import peak_charges, peak_reach, peak_weight, write_prefixes
from daskms.kernels.layout import (
    MAX_FRAGMENT_CHARGE,
    MAX_LENGTH,
    MAX_PEAKS,
    MOD_BITS,
    RULE_BITS,
    SHORTLIST,
    Array,
    Fragments,
    Queries,
    Shortlist,
    Window,
)

_CELL_BITS = 17
#: At MAX_REACH_DA, a peak of charge 4 lies over nine cells.
_ENTRIES = MAX_PEAKS * MAX_FRAGMENT_CHARGE * 9 + 1


class Annotation(NamedTuple):
    """Each is int64 [queries, SHORTLIST], but `spectrum`."""

    sdp: Array
    n_ions: Array  # matched N-terminal ions
    c_ions: Array
    n_run: Array  # the most consecutive sites with an N-terminal ion
    c_run: Array
    complements: Array  # sites with both
    sites: Array  # sites with either
    explained: Array  # the weight of the matched peaks, each once
    error: Array  # the sum of weight x error, with the error in 1/1024 of the tolerance
    error_size: Array  # likewise, of the absolute error
    mass: Array
    #: int64 [queries, 4]: the peaks' total weight, then the sums of reach, reach x weight and
    #: reach x weight squared over all their charges, which tell what a random ion scores.
    spectrum: Array


class _Cells(NamedTuple):
    """A query's peaks as linked lists, by neutral mass. Entry 0 ends a list."""

    head: Array
    entries: Array  # int32 [entries, 5]: next, mass, reach, weight, peak


@inlined
def _index_peaks(queries: Queries, query: int, fragments: Fragments, cells: _Cells, sums: Array) -> None:
    for cell in range(len(cells.head)):
        cells.head[cell] = 0
    entry, entries = 1, cells.entries
    for i in range(queries.offsets[query], queries.offsets[query + 1]):
        mz, peak = np.int64(queries.mz[i]), queries.peak[i]
        sums[query, 0] += peak & 255
        first, last = peak_charges(peak, np.int64(queries.charge[query]))
        for charge in range(first, last + 1):
            mass, reach, weight = charge * mz, charge * peak_reach(mz, fragments), peak_weight(peak, charge)
            sums[query, 1] += reach
            sums[query, 2] += reach * weight
            sums[query, 3] += reach * weight * weight
            for cell in range(mass - reach >> _CELL_BITS, (mass + reach >> _CELL_BITS) + 1):
                if 0 <= cell < len(cells.head):
                    entries[entry, 0], entries[entry, 1], entries[entry, 2] = cells.head[cell], mass, reach
                    entries[entry, 3], entries[entry, 4] = weight, i - queries.offsets[query]
                    cells.head[cell] = entry
                    entry += 1


@inlined
def _strongest(cells: _Cells, ion: int) -> int:
    """The heaviest-weighted entry within reach of an ion, or 0."""
    cell, best = np.uint64(ion >> _CELL_BITS), np.uint64(0)
    entry = np.uint64(cells.head[cell] if cell < len(cells.head) else 0)
    while entry:
        if (
            abs(cells.entries[entry, 1] - ion) <= cells.entries[entry, 2]
            and cells.entries[entry, 3] > cells.entries[best, 3]
        ):
            best = entry
        entry = np.uint64(cells.entries[entry, 0])
    return np.int64(best)


@kernel
def _annotate(window: Window, best: Shortlist, out: Annotation, cells: _Cells, prefix: Array, seen: Array) -> None:
    peptides, series, entries = window.peptides, window.fragments.series, cells.entries
    for query in range(len(best.rank)):
        if not best.rank[query, 0]:
            continue
        _index_peaks(window.queries, query, window.fragments, cells, out.spectrum)
        activation = window.queries.activation[query]
        for slot in range(SHORTLIST):
            if not best.rank[query, slot]:
                break
            row, decoy, mods = best.candidate[query, slot] >> 1, best.candidate[query, slot] & 1, best.mods[query, slot]
            length, mass = np.int64(peptides.length[row]), np.int64(peptides.mass[row])
            peptide = peptides.place[row], length, np.int64(peptides.flags[row])
            write_prefixes(window.residues, peptide, mods, window.chemistry, prefix, np.int64(0), np.int64(1))
            while mods:
                mass += window.chemistry.deltas[mods & ((1 << RULE_BITS) - 1)]
                mods >>= MOD_BITS
            at, stamp = (query, slot), query * SHORTLIST + slot + 1
            out.mass[at] = mass
            n_run, c_run = 0, 0
            for site in range(length - 1):
                left = prefix[0] + prefix[length - 2] - prefix[length - 2 - site] if decoy else prefix[site]
                n_ions, c_ions = 0, 0
                for ion in range(2 * series[activation, 0]):
                    ion_mass = (mass - left if ion & 1 else left) + series[activation, 1 + ion]
                    entry = _strongest(cells, ion_mass)
                    if entry:
                        weight, peak = entries[entry, 3], entries[entry, 4]
                        error = np.int64(1024.0 * (entries[entry, 1] - ion_mass) / (entries[entry, 2] + 1))
                        n_ions, c_ions = n_ions + 1 - (ion & 1), c_ions + (ion & 1)
                        out.sdp[at] += weight
                        out.explained[at] += weight * (seen[peak] != stamp)
                        out.error[at] += weight * error
                        out.error_size[at] += weight * abs(error)
                        seen[peak] = stamp
                n_run, c_run = (n_run + 1) * (n_ions > 0), (c_run + 1) * (c_ions > 0)
                out.n_run[at] = n_run if n_run > out.n_run[at] else out.n_run[at]
                out.c_run[at] = c_run if c_run > out.c_run[at] else out.c_run[at]
                out.n_ions[at] += n_ions
                out.c_ions[at] += c_ions
                out.complements[at] += n_ions * c_ions > 0
                out.sites[at] += n_ions + c_ions > 0


def annotate(window: Window, best: Shortlist) -> Annotation:
    shapes = [best.rank.shape] * (len(Annotation._fields) - 1) + [(len(best.rank), 4)]
    out = Annotation(*(np.zeros(shape, np.int64) for shape in shapes))
    heads = (window.fragments.bins << window.fragments.shift >> _CELL_BITS) + 1
    cells = _Cells(np.empty(heads, np.int16), np.zeros((_ENTRIES, 5), np.int32))
    _annotate(window, best, out, cells, np.empty(MAX_LENGTH, np.int32), np.zeros(MAX_PEAKS, np.int64))
    return out
