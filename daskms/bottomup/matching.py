"""Matching queries with the dictionary, one mass window at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.dataframe as dd
import numpy as np

from daskms.bottomup import cost
from daskms.bottomup.dictionary import Dictionary
from daskms.bottomup.scoring import MATCHES, score_window
from daskms.bottomup.settings import SearchSettings
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import mapped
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

    def score(self, queries: dd.DataFrame, windows: Windows, wanted: np.ndarray) -> dd.DataFrame:
        """The lazy MATCHES of `cut` queries."""
        peptides = self.dictionary.between(*cost.peptide_halo(windows.low[wanted], windows.high[wanted], self.settings))
        return mapped(queries, score_window, peptides, self.database, self.settings, self.runner.device, schema=MATCHES)
