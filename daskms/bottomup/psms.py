"""From each query's match to one rescored match a spectrum, with its q-value."""

from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from daskms.bottomup import features
from daskms.bottomup.scoring import MATCHES
from daskms.bottomup.settings import SearchSettings
from daskms.confidence import rescoring
from daskms.confidence.fdr import ErrorRates, rounded
from daskms.confidence.reduce import best_rows, error_rates, score_counts
from daskms.formats.spectra import IDENTITY
from daskms.runtime.frames import contiguous, mapped, to_frame, to_table
from daskms.runtime.runner import Runner
from daskms.tables.keys import uniform
from daskms.tables.proteins import Database
from daskms.tables.runs import Runs

_SCORED = MATCHES.append(pa.field("score", pa.float64()))
PSMS = pa.schema(
    [
        *IDENTITY,
        *map(MATCHES.field, ("sequence", "proforma")),
        ("proteins", pa.large_string()),
        *map(MATCHES.field, ("decoy", "mass_error")),
        ("isotope_error", pa.int16()),
        ("ppm_error", pa.float32()),
        *((name, pa.float64()) for name in ("score", "q_value", "pep")),
        *map(MATCHES.field, ("sdp", "hyperscore")),
        ("expectation", pa.float64()),
        ("matched_ions", pa.int16()),
        *map(MATCHES.field, ("missed_cleavages", "candidates")),
    ]
)

#: Spectra in one partition.
PARTITION_ROWS = 60_000


class Psms(NamedTuple):
    #: The best match of each spectrum with its `score`, in the order of the spectra.
    scored: dd.DataFrame
    rates: ErrorRates
    pairs: int
    rescored: bool


def rescore(runner: Runner, matches: dd.DataFrame, runs: Runs, spectra: int) -> Psms:
    count = -(-runs.size // PARTITION_ROWS)
    by_spectrum = runner.regroup(matches, partial(_partition_of, size=-(-runs.size // count)), count)
    best = mapped(by_spectrum, _best_per_spectrum, runner.device)
    best, parts = runner.keep(best, _training_sample, rescoring.TRAINING_ROWS / spectra)
    pairs, samples, decoy = zip(*parts, strict=True)
    rescorer = rescoring.train(
        rescoring.Examples(*map(np.concatenate, zip(*samples, strict=True))), np.concatenate(decoy)
    )
    scored, _ = runner.keep(mapped(best, _rescore, rescorer, schema=_SCORED))
    rates = error_rates(runner.stream(scored, partial(score_counts, device=runner.device)))
    return Psms(scored, rates, sum(pairs), bool(rescorer.models))


def psm_table(psms: Psms, runs: Runs, database: Any, settings: SearchSettings) -> dd.DataFrame:
    return mapped(psms.scored, _report_psms, psms.rates, runs, database, settings, schema=PSMS)


def _partition_of(matches: pd.DataFrame, size: int) -> np.ndarray:
    return matches["spectrum"].to_numpy() // size


def _best_per_spectrum(matches: pd.DataFrame, device: str) -> pd.DataFrame:
    """Of a spectrum's charges and methods, the most significant; its `candidates` count those of all."""
    spectrum, significance, tie, candidates = (
        matches[n].to_numpy() for n in ("spectrum", "significance", "tie", "candidates")
    )
    rows, totals = best_rows(spectrum, np.where(matches["sdp"] > 0, significance, -100), tie, candidates, device)
    return to_frame(to_table(matches).take(rows)).assign(candidates=totals)


def _matched(matches: pd.DataFrame, wanted: Any = True) -> pd.DataFrame:
    return to_frame(to_table(matches).filter((matches["sdp"].to_numpy() > 0) & wanted))


def _training_sample(matches: pd.DataFrame, share: float) -> tuple[int, rescoring.Examples, np.ndarray]:
    sample = _matched(matches, uniform(matches["spectrum"].to_numpy() ^ 1 << 62) < share)
    return int(matches["candidates"].sum()), features.examples(sample), sample["decoy"].to_numpy()


def _rescore(matches: pd.DataFrame, rescorer: rescoring.Rescorer) -> pd.DataFrame:
    matches = _matched(matches)
    return matches.assign(score=rounded(rescorer(features.examples(matches))))


def _report_psms(
    scored: pd.DataFrame, rates: ErrorRates, runs: Runs, database: Database, settings: SearchSettings
) -> pd.DataFrame:
    table = to_table(scored)
    columns = {name: table[name] for name in table.column_names}
    columns |= runs.identify(scored["spectrum"].to_numpy()) | rates.at(scored["score"].to_numpy())
    columns["isotope_error"], columns["ppm_error"] = features.isotope_errors(scored, settings)
    columns["proteins"] = database.names(contiguous(table["protein_numbers"]), scored["decoy"].to_numpy())
    columns["expectation"] = 10 ** -scored["significance"].to_numpy().astype(np.float64).clip(max=300)
    columns["matched_ions"] = scored["n_ions"].to_numpy() + scored["c_ions"].to_numpy()
    return to_frame(pa.table(columns, PSMS))
