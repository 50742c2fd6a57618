"""The fingerprint workflow."""

import os
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pyarrow as pa

from daskms.fingerprinting.catalogue import CHAINS, Catalogue, build_catalogue
from daskms.fingerprinting.description import MATCHES
from daskms.fingerprinting.queries import WIDEST, prepare_queries
from daskms.fingerprinting.scoring import fingerprint_window
from daskms.fingerprinting.settings import FingerprintSettings
from daskms.report.result import Result
from daskms.report.workflow import run_workflow
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import from_calls, mapped, to_frame
from daskms.runtime.runner import Runner
from daskms.tables.proteins import protein_table, target_database
from daskms.tables.spectra import Records
from daskms.tables.windowed import planned, score_windows
from daskms.tables.windows import Windows
from daskms.topdown.queries import UNITS_PER_DA
from daskms.topdown.rollup import TABLES, result_frames

#: Predicted seconds for each Da of a query, and the queries that one window may hold.
_SECONDS, _WINDOW_QUERIES = 2e-6, 1000


def fingerprint(spectra: Any, proteins: Any, *, out: str | os.PathLike[str] | None = None, **options: Any) -> Result:
    """Identify annotated proteoforms in raw top-down spectra, by comparing whole isotopic envelopes.

    `proteins` may be UniProt text or XML, or FASTA. The other arguments are as in `search`; `options` are
    those of `daskms fingerprint`.
    """
    return run_workflow(_run, FingerprintSettings, TABLES, spectra, proteins, out, options, database="proteins")


def _run(
    runner: Runner,
    spectra: Records,
    proteins: Any,
    settings: FingerprintSettings,
    windows: int | None,
    work: Path | None,
) -> tuple[dict[str, dd.DataFrame], dict[str, Any]]:
    progress = runner.progress
    with progress.stage("database"):
        database, targets = target_database(protein_table(proteins), settings.decoy_prefix, progress)
        catalogue, chains, skipped = build_catalogue(targets, settings, database.token)
    if skipped:
        progress.note(
            "Left out of the database: " + ", ".join(f"{count:,} x {why}" for why, count in skipped.items()) + "."
        )
    with progress.stage("read"):
        prepared = prepare_queries(runner, spectra.frame, settings)
    prepared.announce(progress)

    checkpoints = Checkpoints(work, windows, catalogue.token, prepared.digest) if work else None
    counts = prepared.histogram
    seconds = counts * np.arange(len(counts)) * _SECONDS
    cut = planned(seconds, counts, counts / _WINDOW_QUERIES, runner.slots, windows, 1.0, checkpoints)

    def score(queries: dd.DataFrame, cut: Windows, wanted: np.ndarray) -> dd.DataFrame:
        parts = [(_reaching(chains, catalogue, cut.low[n] / UNITS_PER_DA, cut.high[n] / UNITS_PER_DA),) for n in wanted]
        table = from_calls("window-chains", to_frame, parts, to_frame(CHAINS.empty_table()))
        return mapped(queries, fingerprint_window, table, catalogue, runner.device, schema=MATCHES)

    found = score_windows(runner, prepared.frame, cut, score, MATCHES, checkpoints, UNITS_PER_DA)
    frames, summary = result_frames(runner, found, prepared, database, targets, settings.fdr, settings.evalue)
    if not summary["prsms"]:
        progress.warn(
            "Nothing was identified. Check the species and --fixed. A proteoform that the database does not "
            "annotate is found only by daskms topdown. The unfiltered table is prsms.parquet."
        )
    return frames, summary | {"skipped_annotations": skipped}


def _reaching(chains: pa.Table, catalogue: Catalogue, low: float, high: float) -> pa.Table:
    """The chains that can have a proteoform isolated with precursors of these masses."""
    mass, changes = chains["mass"].to_numpy(), catalogue.mass(catalogue.vectors) * catalogue.settings.max_variable
    lightest, heaviest = mass + min(changes.min(), 0), mass + changes.max()
    return chains.filter((heaviest >= low * (1 - WIDEST - 0.002) - 20) & (lightest <= high * (1 + WIDEST + 0.002) + 20))
