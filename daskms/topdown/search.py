"""The top-down workflow."""

import os
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np

from daskms.report.result import Result
from daskms.report.workflow import run_workflow
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import mapped
from daskms.runtime.runner import Runner
from daskms.tables.proteins import protein_table, target_database
from daskms.tables.spectra import Records
from daskms.tables.windowed import planned, score_windows
from daskms.topdown.library import build_library
from daskms.topdown.queries import UNITS_PER_DA, prepare_queries
from daskms.topdown.rollup import TABLES, result_frames
from daskms.topdown.scoring import BATCH, MATCHES, align_window
from daskms.topdown.settings import TopDownSettings

#: Predicted seconds for each Da of a query: of each of the database's sites, and of each candidate.
_SITE_SECONDS, _CANDIDATE_SECONDS = 4e-13, 2e-8
#: A window's pass over the proteins costs as much as this many queries, however few it has.
_PASS_QUERIES = 40


def search_topdown(spectra: Any, proteins: Any, *, out: str | os.PathLike[str] | None = None, **options: Any) -> Result:
    """Identify intact proteins in raw or deconvoluted spectra, with unknown mass shifts and truncations.

    The arguments are as in `search`; `options` are those of `daskms topdown`, such as `shifts=2`.
    """
    return run_workflow(_run, TopDownSettings, TABLES, spectra, proteins, out, options)


def _run(
    runner: Runner, spectra: Records, proteins: Any, settings: TopDownSettings, windows: int | None, work: Path | None
) -> tuple[dict[str, dd.DataFrame], dict[str, Any]]:
    progress = runner.progress
    with progress.stage("database"):
        database, targets = target_database(protein_table(proteins), settings.decoy_prefix, progress)
        library = build_library(database, settings)
        shared = runner.share(library)
    with progress.stage("read"):
        prepared = prepare_queries(runner, spectra.frame, settings)
    prepared.announce(progress)

    scoring = settings.written() | {"fdr": None, "evalue": None}
    checkpoints = Checkpoints(work, scoring, windows, library.token, prepared.digest) if work else None
    queries = prepared.histogram
    seconds = (
        queries
        * np.arange(len(queries))
        * (len(library.chains.prefix) * _SITE_SECONDS + settings.candidates * _CANDIDATE_SECONDS)
    )
    shortest = min(2 * _PASS_QUERIES / queries.sum(), 1 / runner.slots) * seconds.sum()
    cut = planned(seconds, queries, queries / (20 * BATCH), runner.slots, windows, shortest, checkpoints)

    def align(queries: dd.DataFrame, *_: Any) -> dd.DataFrame:
        return mapped(queries, align_window, shared, settings, runner.device, schema=MATCHES)

    found = score_windows(runner, prepared.frame, cut, align, MATCHES, checkpoints, UNITS_PER_DA)
    frames, summary = result_frames(runner, found, prepared, database, targets, settings.fdr, settings.evalue)
    if not summary["prsms"]:
        progress.warn(
            "Nothing was identified. Check the species, the cysteine alkylation (--fixed Carbamidomethyl@C), "
            f"the activation, and the tolerance ({settings.tolerance}). The unfiltered table is prsms.parquet."
        )
    return frames, summary
