"""The public functions of bottom-up search."""

import contextlib
import os
from dataclasses import replace
from typing import Any

import dask.dataframe as dd
import pandas as pd

import daskms
from daskms.bottomup.dictionary import plan_dictionary, spelled_dictionary
from daskms.bottomup.search import run_search
from daskms.bottomup.settings import Digestion, SearchSettings
from daskms.report.result import FILES, Result, load
from daskms.runtime import session
from daskms.runtime.frames import holding_client
from daskms.runtime.options import RunOptions, refuse_unknown
from daskms.runtime.progress import Progress
from daskms.tables.folder import ResultFolder
from daskms.tables.proteins import protein_table, target_database
from daskms.tables.spectra import absolute, as_records


def search(spectra: Any, proteins: Any, *, out: str | os.PathLike[str] | None = None, **options: Any) -> Result:
    """Identify the peptides and proteins in tandem mass spectra.

    `spectra` and `proteins` are paths, or frames like those of `read_spectra` and `read_proteins`.
    `options` are those of `daskms search`, such as `precursor="10ppm"` or `variable=["Phospho@STY"]`.
    The search runs on the current Dask client if there is one, else on threads. With `out`, the results
    are saved there, and a search that was interrupted resumes.
    """
    refuse_unknown(options, SearchSettings, RunOptions)
    settings, how = SearchSettings.parse(options), RunOptions.parse(options)
    inputs = {"spectra": spectra, "fasta": proteins}
    inputs = {name: absolute(paths) for name, paths in inputs.items() if not isinstance(paths, dd.DataFrame | pd.DataFrame)}
    config = inputs | settings.written() | ({"skip_bad_files": True} if how.skip_bad_files else {})
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(ResultFolder(out, how.overwrite, FILES))
        runner = stack.enter_context(session.start(how, folder and folder.work))
        records = as_records(inputs.get("spectra", spectra), how.skip_bad_files, runner.slots)
        runner.require_files(records.urls)
        device = runner.announce()
        tables, summary = run_search(
            runner, records, inputs.get("fasta", proteins), settings, how.windows, folder and folder.work
        )
        summary |= {"device": device, "version": daskms.__version__, **runner.progress.summary()}
        result = Result(tables, summary, config)
        if not folder:
            return result if runner.lasting else result.fetched(runner)
        result.write(folder, runner)
        saved = load(folder.path)
        # The workers of the user's own cluster may not see the folder, but they still hold the tables.
        return replace(saved, tables=tables) if runner.lasting and holding_client(result.psms) else saved


def digest(proteins: Any, **options: Any) -> dd.DataFrame:
    """The distinct target and decoy peptides (I as L), indexed by their mass with fixed modifications.

    `options` are `enzyme`, `missed`, `specificity`, `length`, `mass` and `fixed`, as in `search`.
    """
    refuse_unknown(options, Digestion)
    settings = SearchSettings.parse(options)
    database, _ = target_database(protein_table(proteins), None, Progress())
    return spelled_dictionary(plan_dictionary(database, database, settings, 16, 100_000_000), database, settings)
