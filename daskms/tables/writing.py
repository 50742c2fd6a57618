"""Streaming one result table to Parquet and TSV, in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from daskms.formats import tsv
from daskms.runtime.store import Held, Store

_SORT_ROWS = 100_000
_MEMORY_BYTES = 50_000_000


def accepted(summary: dict[str, Any], name: str, rows: pa.Table) -> np.ndarray:
    """The targets that pass the FDR or, in a table too small for one, the E-value."""
    column, limit = ("evalue", "evalue") if name in summary.get("accepted_by_evalue", ()) else ("q_value", "fdr")
    return ~rows["decoy"].to_numpy() & (rows[column].to_numpy() <= summary[limit])


def write_table(
    folder: Path,
    name: str,
    parts: Iterable[pa.Table],
    accept: Callable[[pa.Table], np.ndarray],
    observe: Callable[[pa.Table], None],
) -> None:
    """Every row goes to NAME.parquet, and the accepted targets, best first, to NAME.tsv."""
    store, runs, writer = Store(_MEMORY_BYTES, folder.parent), [], None
    try:
        for part in parts:
            writer = writer or pq.ParquetWriter(folder / f"{name}.parquet", part.schema, use_dictionary=["file"])
            writer.write_table(part)
            observe(part)
            runs.append(store.hold(_best_first(part, np.flatnonzero(accept(part)))))
    finally:
        if writer:
            writer.close()
    tsv.write(folder / f"{name}.tsv", runs[0].table().column_names, _merged(runs))


def _best_first(table: pa.Table, rows: np.ndarray) -> pa.Table:
    return table.take(rows[np.argsort(-table["score"].to_numpy()[rows], kind="stable")])


def _merged(runs: list[Held]) -> Iterator[pa.Table]:
    """Merge sorted runs, one range of scores at a time. Equal scores keep the order of the runs."""
    step = _SORT_ROWS // 100
    sample = np.sort(np.concatenate([-run.table()["score"].to_numpy()[::step] for run in runs]))
    bounds = np.concatenate([[-np.inf], np.unique(sample[100::100]), [np.inf]])
    cuts = [np.searchsorted(-run.table()["score"].to_numpy(), bounds) for run in runs]
    for n in range(len(bounds) - 1):
        table = pa.concat_tables(
            run.table().take(np.arange(*cut[n : n + 2])) for run, cut in zip(runs, cuts, strict=True)
        )
        yield _best_first(table, np.arange(len(table)))
