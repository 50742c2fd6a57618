"""What every search does around its own dataflow: options, the cluster, the result folder."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import dask.dataframe as dd
import pandas as pd

import daskms
from daskms.report.result import Result, file_names, load
from daskms.runtime import session
from daskms.runtime.frames import holding_client
from daskms.runtime.options import Options, RunOptions, refuse_unknown
from daskms.tables.folder import ResultFolder
from daskms.tables.spectra import absolute, as_records


def run_workflow(
    run: Callable[..., tuple[dict[str, dd.DataFrame], dict[str, Any]]],
    kind: type[Options],
    table_names: tuple[str, ...],
    spectra: Any,
    proteins: Any,
    out: str | os.PathLike[str] | None,
    options: dict[str, Any],
    surveys: bool = True,
    database: str = "fasta",
    exports: tuple[str, ...] = (),
) -> Result:
    """`run(runner, records, proteins, settings, windows, work folder)` gives the tables and the summary.

    `surveys` says whether it needs the MS1 peaks, and `database` is the config key of its proteins.
    `exports` are formats to write beside the tables.
    """
    refuse_unknown(options, kind, RunOptions)
    settings, how = kind.parse(options), RunOptions.parse(options)
    inputs = {"spectra": spectra, database: proteins}
    inputs = {
        name: absolute(paths)
        for name, paths in inputs.items()
        if not isinstance(paths, dd.DataFrame | pd.DataFrame | Result | None)
    }
    config = inputs | settings.written() | ({"skip_bad_files": True} if how.skip_bad_files else {})
    config |= {"export": list(exports)} if exports else {}
    with contextlib.ExitStack() as stack:
        folder = None if out is None else stack.enter_context(ResultFolder(out, how.overwrite, file_names(table_names)))
        work = folder.work if folder else None
        runner = stack.enter_context(session.start(how, work))
        records = as_records(inputs.get("spectra", spectra), how.skip_bad_files, runner.slots, surveys)
        runner.require_files(records.urls)
        device = runner.announce()
        tables, summary = run(runner, records, inputs.get(database, proteins), settings, how.windows, work)
        summary |= {
            "tables": list(tables),
            "device": device,
            "version": daskms.__version__,
            **runner.progress.summary(),
        }
        result = Result(tables, summary, config)
        if not folder:
            return result if runner.lasting else result.fetched(runner)
        result.write(folder, runner)
        saved = load(folder.path)
        # The workers of the user's own cluster may not see the folder, but they still hold the tables.
        return replace(saved, tables=tables) if runner.lasting and holding_client(tables[table_names[0]]) else saved
