"""Matching queries with the dictionary, one mass window at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

from daskms.bottomup import cost
from daskms.bottomup.dictionary import Dictionary
from daskms.bottomup.scoring import MATCHES, score_window
from daskms.bottomup.settings import SearchSettings
from daskms.kernels.layout import TICKS_PER_DA
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import concatenated, mapped, to_frame
from daskms.runtime.runner import Runner
from daskms.tables.windows import Windows, plan_cuts


@dataclass(frozen=True)
class Matcher:
    runner: Runner
    dictionary: Dictionary
    #: Modified forms in each bin of `windows`.
    forms: np.ndarray
    #: The database, as tasks take it.
    database: Any
    settings: SearchSettings

    def windows(self, queries: np.ndarray, count: int | None = None, checkpoints: Checkpoints | None = None) -> Windows:
        """Windows for this histogram of queries."""
        seconds = cost.predicted_seconds(queries, self.forms, self.settings)
        load = cost.memory_load(queries, self.forms, self.runner.task_memory)
        plan = partial(plan_cuts, seconds, load, self.runner.slots, count)
        return Windows.between(checkpoints.plan(plan) if checkpoints else plan(), seconds, queries)

    def cut(self, queries: dd.DataFrame, windows: Windows, wanted: np.ndarray) -> dd.DataFrame:
        """A partition of queries for each wanted window, in their order."""
        partition = np.full(len(windows), -1)
        partition[wanted] = np.arange(len(wanted))
        return self.runner.regroup(queries, partial(_partition_of, windows=windows, partition=partition), len(wanted))

    def score(self, queries: dd.DataFrame, windows: Windows, wanted: np.ndarray) -> dd.DataFrame:
        """The lazy MATCHES of `cut` queries."""
        peptides = self.dictionary.between(*cost.peptide_halo(windows.low[wanted], windows.high[wanted], self.settings))
        return mapped(queries, score_window, peptides, self.database, self.settings, self.runner.device, schema=MATCHES)

    def match(self, queries: dd.DataFrame, windows: Windows, checkpoints: Checkpoints | None) -> dd.DataFrame:
        """The MATCHES of all windows, held. Those that an earlier attempt finished are not scored again."""
        runner, progress = self.runner, self.runner.progress
        finished = checkpoints.finished() if checkpoints else {}
        wanted = np.array([window for window in windows.costliest_first if window not in finished], int)
        frames = []
        if finished:
            progress.note(f"Resuming: {len(finished)} of {len(windows)} windows were already scored.")
            frames.append(runner.adopt(list(finished.values()), to_frame(MATCHES.empty_table())))
        if len(wanted):
            with progress.stage("shuffle"):
                queries = self.cut(queries, windows, wanted)
            with progress.stage("score") as stage:
                ends = zip(windows.low / TICKS_PER_DA, windows.high / TICKS_PER_DA, windows.spectra, strict=True)
                stage.windows = [[*map(float, row), n in finished] for n, row in enumerate(ends)]
                progress.expect(len(wanted))

                def done(partition: int) -> None:
                    stage.windows[wanted[partition]][-1] = True
                    progress.advance(round(windows.spectra[wanted[partition]]))

                paths = [checkpoints.path(window) for window in wanted] if checkpoints else []
                frames.append(runner.keep_in_order(self.score(queries, windows, wanted), paths, done))
        return concatenated(frames)


def _partition_of(queries: pd.DataFrame, windows: Windows, partition: np.ndarray) -> np.ndarray:
    spectrum = queries["spectrum"].to_numpy()
    return np.where(spectrum < 0, -1, partition[windows.of(queries["mass"].to_numpy(), spectrum)])
