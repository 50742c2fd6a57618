"""From matches to peptides, and from peptides to protein groups, each with its own FDR."""

from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from daskms.bottomup.psms import PARTITION_ROWS, PSMS, Psms
from daskms.bottomup.scoring import MATCHES
from daskms.confidence.fdr import ErrorRates
from daskms.confidence.proteins import Evidence, group_table
from daskms.confidence.reduce import best_rows, error_rates, score_counts
from daskms.runtime.frames import contiguous, list_arrays, mapped, to_frame, to_table
from daskms.runtime.runner import Runner
from daskms.tables.proteins import Database

_COUNT = ("psms", pa.int64())
_BEST = pa.schema(
    [
        *map(MATCHES.field, ("key", "tie", "sequence", "proforma", "protein_numbers", "decoy")),
        PSMS.field("score"),
        _COUNT,
    ]
)
PEPTIDES = pa.schema(
    [*map(PSMS.field, ("sequence", "proforma", "proteins", "decoy", "score", "q_value", "pep")), _COUNT]
)


class Peptides(NamedTuple):
    #: The best match of each sequence (I as L), and its number of accepted matches.
    best: dd.DataFrame
    rates: ErrorRates


def best_peptides(runner: Runner, psms: Psms, most: int, fdr: float) -> Peptides:
    """`most` bounds the number of distinct peptides."""
    partial_best = mapped(psms.scored, _count_matches, psms.rates.threshold(fdr), runner.device, schema=_BEST)
    count = max(1, -(-most // (4 * PARTITION_ROWS)))
    regrouped = runner.regroup(partial_best, partial(_partition_of, count=count), count)
    best, counts = runner.keep(mapped(regrouped, _best_per_peptide, runner.device), score_counts, runner.device)
    return Peptides(best, error_rates(counts))


def peptide_table(peptides: Peptides, database: Any) -> dd.DataFrame:
    return mapped(peptides.best, _report_peptides, peptides.rates, database, schema=PEPTIDES)


def protein_table(
    runner: Runner, peptides: Peptides, database: Database, descriptions: pa.Array, fdr: float
) -> pa.Table:
    """Groups are made of the peptides, target or decoy, above the score that passes `fdr` (or 1%)."""
    confident = partial(_confident, threshold=peptides.rates.threshold(max(fdr, 0.01)))
    table = pa.concat_tables(runner.stream(peptides.best, confident))
    columns = (table[name].to_numpy() for name in ("key", "decoy", "score", "psms"))
    evidence = Evidence(*list_arrays(table["protein_numbers"]), *columns)
    return group_table(evidence, database, descriptions, "peptides", "psms")


def _count_matches(scored: pd.DataFrame, threshold: float, device: str) -> pd.DataFrame:
    return _best_per_peptide(scored.assign(psms=(scored["score"] >= threshold).astype(np.int64))[_BEST.names], device)


def _best_per_peptide(matches: pd.DataFrame, device: str) -> pd.DataFrame:
    key, score, tie, psms = (matches[name].to_numpy() for name in ("key", "score", "tie", "psms"))
    rows, totals = best_rows(key, score, tie, psms, device)
    return to_frame(to_table(matches).take(rows)).assign(psms=totals)


def _partition_of(matches: pd.DataFrame, count: int) -> np.ndarray:
    """By ranges of the key, so that rows come in one order for any count."""
    return ((matches["key"].to_numpy() >> 40) + (1 << 23)) * count >> 24


def _confident(best: pd.DataFrame, threshold: float) -> pa.Table:
    return to_table(best[["key", "protein_numbers", "decoy", "score", "psms"]]).filter(
        best["score"].to_numpy() >= threshold
    )


def _report_peptides(best: pd.DataFrame, rates: ErrorRates, database: Database) -> pd.DataFrame:
    table = to_table(best)
    columns = {name: table[name] for name in table.column_names} | rates.at(best["score"].to_numpy())
    columns["proteins"] = database.names(contiguous(table["protein_numbers"]), best["decoy"].to_numpy())
    return to_frame(pa.table(columns, PEPTIDES))
