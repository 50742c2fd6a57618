"""Launchers of the CUDA top-down kernels, with the signatures of the CPU's."""

from typing import Any

import numpy as np

from daskms.kernels.cpu.envelopes import Formulas, Tables
from daskms.kernels.cuda.accelerator import BLOCK
from daskms.kernels.cuda.launching import Launcher, batches
from daskms.kernels.grids import MAX_SHIFTS, Chains, Freedom, Pairs, Probes, Profiles
from daskms.kernels.layout import Array


class CudaTopDown(Launcher):
    """Work is cut into batches whose counts or tracks fit the device."""

    _resident: tuple[Any, Any] | None = None

    def best_chains(self, chains: Chains, probes: Probes, keep: int) -> tuple[Array, Array]:
        xp, count, rows = self._xp, len(probes.shortest), np.diff(chains.first) + 1
        there, table = self._kept(chains), self.upload(probes)
        rank, chosen = xp.zeros((keep, count), np.int64), xp.zeros((keep, count), np.int64)
        for batch in batches(rows * count * 8, self._gpu.memory // 2):
            counts, ranks = (
                xp.zeros(int(rows[batch].sum()) * 2 * count, np.int32),
                xp.empty((len(batch), count), np.int64),
            )
            self._launch(
                "topdown", "probe_hits", len(batch), there, batch[0], table, len(probes.first) - 1, 2 * count, counts
            )
            self._launch("topdown", "chain_ranks", len(batch), there, batch[0], table, 2 * count, counts, ranks)
            ranks, numbers = (
                xp.concatenate([rank, ranks]),
                xp.concatenate([chosen, xp.zeros_like(ranks) + self.upload(batch)[:, None]]),
            )
            order = xp.argsort(-ranks, axis=0)[:keep]
            rank, chosen = xp.take_along_axis(ranks, order, 0), xp.take_along_axis(numbers, order, 0)
        rank, chosen = self.download((rank, chosen))
        return rank.T.copy(), (chosen * (rank > 0)).T.copy()

    def align(self, chains: Chains, profiles: Profiles, freedom: Freedom, pairs: Pairs) -> Array:
        paths = self._xp.empty((len(pairs.chain), MAX_SHIFTS + 1, 3), np.int64)
        sizes = (2 * np.diff(chains.first)[pairs.chain] + 1) * (pairs.depth * len(freedom.mass) + 1)
        inputs = self._kept(chains), self.upload((profiles, freedom)), freedom.without.shape
        for batch in batches(4 * sizes, self._gpu.memory // 2):
            own = self.upload((pairs.spectrum[batch], pairs.chain[batch], np.cumsum(sizes[batch]) - sizes[batch]))
            tracks = self._xp.empty(int(sizes[batch].sum()), np.int32)
            self._launch("topdown", "fill_tracks", len(batch), inputs, own, tracks)
            self._launch("topdown", "best_paths", len(batch), inputs, own, tracks, paths[int(batch[0]) :])
        return self.download(paths)

    def envelopes(self, tables: Tables, formulas: Formulas, masses: Array, abundances: Array) -> None:
        width, (count, peaks) = tables.probability.shape[1], masses.shape
        lanes, out = (
            min(1 << (width - 1).bit_length(), BLOCK),
            (self._xp.empty(masses.shape, np.float64), self._xp.empty(masses.shape, np.float64)),
        )
        inputs = self._kept(tables), width, self.upload(formulas), formulas.rows.shape
        self._launch("envelopes", "envelopes", -(-count * lanes // BLOCK), inputs, lanes, peaks, out)
        masses[...], abundances[...] = self.download(out)

    def _kept(self, arrays: Any) -> Any:
        """Arrays that many calls share are uploaded once."""
        resident = self._resident
        if resident is None or resident[0] is not arrays:
            resident = arrays, self.upload(arrays)
            self.download(resident[1][-1][:1])  # waits for the copies, which other streams will read
            self._resident = resident
        return resident[1]
