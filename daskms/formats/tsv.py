"""Tab-separated text that is safe to open in a spreadsheet."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

_DIGITS = {"precursor_mz": 6, "retention_time": 3, "mass_error": 6}


def write(path: Path, names: list[str], tables: Iterable[pa.Table], threads: int = 1) -> None:
    with path.open("wb") as file, ThreadPoolExecutor(threads) as pool:
        file.write("\t".join(names).encode() + b"\n")
        for table in tables:
            for batch in table.to_batches(max_chunksize=1 << 15):
                if batch.num_rows:
                    cells = list(pool.map(_cells, names, batch.select(names).columns))
                    cells[-1] = pc.binary_join_element_wise(cells[-1], _text(""), _text("\n"))
                    lines = pc.binary_join_element_wise(*cells, _text("\t"))
                    file.write(lines.buffers()[2][: np.frombuffer(lines.buffers()[1], np.int64)[len(lines)]])


def _text(value: str) -> pa.Scalar:
    return pa.scalar(value, pa.large_string())


def _cells(name: str, column: pa.Array) -> pa.Array:
    if pa.types.is_floating(column.type):
        values = column.to_numpy(zero_copy_only=False)
        values = values.round(_DIGITS[name]) if name in _DIGITS else values
        column = pa.array(values, from_pandas=True)
    elif pa.types.is_large_string(column.type) and pc.any(pc.match_substring_regex(column, _UNSAFE)).as_py():
        column = pc.replace_substring_regex(column, r"[\x00-\x1f]", " ")
        column = pc.replace_substring_regex(column, r'^( *[-=+@"].*)$', r"'\1")
    return column.cast(pa.large_string()).fill_null("")


#: A control character would break the row; a leading sign starts a formula, and a quote a quoted cell.
_UNSAFE = r'[\x00-\x1f]|^ *[-=+@"]'
