"""From matched ions to scores: the hyperscore, the expectation value, and what rescoring learns from."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from daskms.bottomup.settings import SearchSettings
from daskms.chemistry.masses import ISOTOPE_SPACING
from daskms.confidence.rescoring import FOLDS, Examples
from daskms.kernels.cpu.annotate import Annotation
from daskms.kernels.layout import HASH_BITS, MAX_LENGTH, Shortlist, Window
from daskms.tables.keys import scrambled

EVIDENCE = pa.schema(
    {
        "sdp": pa.int32(),
        "hyperscore": pa.float32(),
        "significance": pa.float32(),  # minus log10 of the expectation value
        "lead": pa.float32(),  # over the best other sequence, as a share of the SDP
        "n_ions": pa.int16(),
        "c_ions": pa.int16(),
        "n_run": pa.int16(),
        "c_run": pa.int16(),
        "complements": pa.int16(),
        "sites": pa.int16(),
        "explained": pa.float32(),
        "fragment_error": pa.float32(),  # weighted mean, as a share of the tolerance
        "fragment_scatter": pa.float32(),
    }
)

_LOG_FACTORIAL = np.concatenate([[0], np.cumsum(np.log(np.arange(1, 2 * MAX_LENGTH)))])
#: The table's own estimate of a random score counts as this many candidates.
_PRIOR_CANDIDATES = 20
#: Ions and peaks crowd into the same part of each Da, about this share of it.
_CROWDING = 0.25


def judge(
    found: Annotation, best: Shortlist, keys: np.ndarray, window: Window
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each query's winning slot, by exact SDP and then the rank's hash, and that slot's EVIDENCE."""
    exact = (found.sdp << HASH_BITS | best.rank & (1 << HASH_BITS) - 1) * (best.rank > 0)
    slot = exact.argmax(axis=1)
    at = np.arange(len(slot)), slot
    sdp = found.sdp[at]
    weight = np.maximum(sdp, 1)
    rival = (found.sdp * (keys != keys[at][:, None])).max(axis=1)
    ions = (
        (window.peptides.length[best.candidate[at] >> 1] - 1.0)
        * 2
        * window.fragments.series[window.queries.activation, 0]
    )
    evidence = {
        name: getattr(found, name)[at] for name in ("n_ions", "c_ions", "n_run", "c_run", "complements", "sites")
    }
    return slot, evidence | {
        "sdp": sdp,
        "hyperscore": np.log(weight) + _LOG_FACTORIAL[evidence["n_ions"]] + _LOG_FACTORIAL[evidence["c_ions"]],
        "significance": _significance(sdp, ions, np.maximum(found.mass[at], 1), found.spectrum, best, window),
        "lead": (sdp - rival) / weight,
        "explained": found.explained[at] / np.maximum(found.spectrum[:, 0], 1),
        "fragment_error": found.error[at] / (1024 * weight),
        "fragment_scatter": found.error_size[at] / (1024 * weight),
    }


def _significance(
    sdp: np.ndarray, ions: np.ndarray, mass: np.ndarray, spectrum: np.ndarray, best: Shortlist, window: Window
) -> np.ndarray:
    """Minus log10 of how many wrong candidates are expected to score as well.

    A wrong candidate's SDP is a sum of a few random peak weights, modelled as `unit` times a Poisson
    count with the mean and variance of this query's own candidates. The shortlist, which holds the right
    peptide and its relatives, enters at its lowest score.
    """
    count, total, squares = best.moments.T
    top = best.rank >> HASH_BITS
    floor = top[:, -1:]
    total, squares = total - (top - floor).sum(axis=1), squares - (top**2 - floor**2).sum(axis=1)
    _, reach, first, second = np.maximum(spectrum, 1).T
    crowding = np.clip(2.0 * reach / np.maximum(np.diff(window.queries.offsets), 1) / 65536, _CROWDING, 1)
    prior_mean = ions * 2 * first / (mass * crowding)
    prior_squares = prior_mean * second / first + prior_mean**2
    mean = (total + _PRIOR_CANDIDATES * prior_mean) / (count + _PRIOR_CANDIDATES)
    variance = (squares + _PRIOR_CANDIDATES * prior_squares) / (count + _PRIOR_CANDIDATES) - mean**2
    unit = np.maximum(variance / mean, 0.5 * second / first)
    expected, seen = mean / unit, np.maximum(sdp, mean) / unit
    surprise = seen * np.log(seen / expected) - seen + expected
    surprise += 0.5 * np.log1p(2 * np.pi * seen * (1 - expected / seen) ** 2)
    return (surprise - np.log(np.maximum(count, 1))) / np.log(10)


def isotope_errors(matches: pd.DataFrame, settings: SearchSettings) -> tuple[np.ndarray, np.ndarray]:
    """The isotope peak taken for the precursor, and the error in ppm that remains."""
    error, isotopes = matches["mass_error"].to_numpy(), settings.isotopes
    isotope = np.rint(error / ISOTOPE_SPACING).clip(isotopes[0], isotopes[-1])
    return isotope.astype(np.int16), _ppm(matches, error - isotope * ISOTOPE_SPACING)


def _ppm(matches: pd.DataFrame, error: np.ndarray) -> np.ndarray:
    return 1e6 * error / (matches["precursor_mz"].to_numpy() * matches["charge"].to_numpy())


def examples(matches: pd.DataFrame) -> Examples:
    """What rescoring sees. Each value is computed for a decoy exactly as for a target."""
    m = {name: matches[name].to_numpy().astype(np.float64) for name in (*EVIDENCE.names, *_PLAIN)}
    sites = pc.binary_length(pa.array(matches["sequence"].array)).to_numpy() - 1.0
    nominal = np.rint(m["mass_error"] / ISOTOPE_SPACING)
    features = [
        np.arcsinh(m["significance"] / 4) * 4,
        np.log1p(m["hyperscore"]),
        np.sqrt(m["sdp"]),
        m["lead"],
        m["explained"],
        m["sites"] / sites,
        *(np.sqrt(m[name]) for name in ("n_ions", "c_ions", "n_run", "c_run", "complements")),
        m["fragment_scatter"],
        np.log(sites),
        np.log1p(m["candidates"]),
        m["missed_cleavages"],
        m["variable_mods"],
        m["charge"] == 1,
        m["charge"] == 3,
        m["charge"] > 3,
        nominal != 0,
        (nominal < 0) | (nominal > 1),
    ]
    errors = [_ppm(matches, m["mass_error"] - nominal * ISOTOPE_SPACING), m["fragment_error"]]
    fold = scrambled(matches["key"].to_numpy()) % FOLDS
    return Examples(np.column_stack(features).astype(np.float32), np.column_stack(errors), fold)


_PLAIN = ("mass_error", "candidates", "missed_cleavages", "variable_mods", "charge")
