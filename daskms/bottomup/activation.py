"""Working out the fragmentation method of spectra whose file does not state it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd

from daskms.bottomup.matching import Matcher
from daskms.chemistry.activation import Activation
from daskms.runtime.frames import mapped, to_frame, to_table
from daskms.tables.census import Prepared
from daskms.tables.keys import uniform
from daskms.tables.runs import Runs
from daskms.tables.windowed import cut

_METHODS = np.array([Activation.CID, Activation.ETD, Activation.ETHCD])
_SAMPLE = 200
#: A match this significant votes for its method, and a method needs this share of a file's votes.
_SIGNIFICANCE, _SHARE, _LEAST_VOTES = 2.0, 0.2, 3


def with_activations(prepared: Prepared, matcher: Matcher) -> dd.DataFrame:
    """Search a sample of each file by b/y and by c/z ions, and give its spectra the methods that win.

    A peptide that both find votes for EThcD. A file that alternates between methods keeps several, and each of its
    spectra is then tried by each.
    """
    runs, share = prepared.runs, np.minimum(_SAMPLE / np.maximum(prepared.undeclared, 1), 1)
    tried = np.tile([True, True, False], (len(runs.files), 1))
    sample = mapped(prepared.frame, _sample_undeclared, runs, share)
    sampled = 2 * (share * prepared.undeclared).sum() / prepared.spectra.sum()
    windows = matcher.windows(prepared.histogram * sampled)
    wanted = windows.costliest_first
    matches = matcher.score(
        cut(matcher.runner, mapped(sample, _try_methods, runs, tried), windows, wanted), windows, wanted
    )

    found = pd.concat(matcher.runner.stream(matches, _significant))
    found = found.sort_values(["significance", "activation"], ascending=[False, True])
    found.loc[found.duplicated(["spectrum", "key"], keep=False), "activation"] = Activation.ETHCD
    winners = found.drop_duplicates("spectrum")
    votes = np.zeros(tried.shape)
    np.add.at(votes, (runs.run(winners["spectrum"].to_numpy()), np.searchsorted(_METHODS, winners["activation"])), 1)
    total = votes.sum(axis=1, keepdims=True)
    chosen = (votes >= _SHARE * total) & (votes >= np.minimum(_LEAST_VOTES, total)) & (votes > 0)
    chosen[:, 0] |= ~chosen.any(axis=1)
    if electron := int(chosen[:, 1:].any(axis=1).sum()):
        matcher.runner.progress.note(f"{electron} file(s) state no activation but show c and z ions; those are scored.")
    return mapped(prepared.frame, _try_methods, runs, chosen)


def _sample_undeclared(queries: pd.DataFrame, runs: Runs, share: np.ndarray) -> pd.DataFrame:
    spectrum = queries["spectrum"].to_numpy()
    drawn = (spectrum >= 0) & (queries["activation"].to_numpy() == 0) & (uniform(~spectrum) < share[runs.run(spectrum)])
    return to_frame(to_table(queries).filter(drawn))


def _try_methods(queries: pd.DataFrame, runs: Runs, methods: np.ndarray) -> pd.DataFrame:
    """Repeat each query that has no activation for each method of its file."""
    stated = queries["activation"].to_numpy()
    tried = methods[runs.run(queries["spectrum"].to_numpy())]
    tried[stated > 0] = np.arange(len(_METHODS)) == 0
    row, method = np.nonzero(tried)
    repeated = queries if len(row) == len(queries) else to_frame(to_table(queries).take(row))
    return repeated.assign(activation=np.where(stated[row] > 0, stated[row], _METHODS[method]).astype(np.int8))


def _significant(matches: pd.DataFrame) -> pd.DataFrame:
    return matches.loc[matches["significance"] >= _SIGNIFICANCE, ["spectrum", "key", "activation", "significance"]]
