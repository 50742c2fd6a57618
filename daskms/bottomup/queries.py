"""Queries: spectra prepared for scoring, one row for each precursor charge to try."""

import hashlib
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from daskms.bottomup import encoding
from daskms.bottomup.settings import SearchSettings
from daskms.chemistry.activation import Activation
from daskms.chemistry.masses import ISOTOPE_SPACING, PROTON
from daskms.formats.spectra import IDENTITY, Skip, activation_codes
from daskms.kernels.cpu.peaks import Peaks, centroided
from daskms.kernels.cpu.prepare import Precursors, Preparation, prepare
from daskms.kernels.layout import MAX_PEAKS, TICKS_PER_DA, Ranges
from daskms.runtime.frames import contiguous, list_arrays, mapped, to_frame, to_table
from daskms.runtime.runner import Runner
from daskms.tables import windows
from daskms.tables.runs import Runs

#: Before the files are counted, `file` is a name. Afterwards `spectrum` numbers it and the index.
QUERIES = pa.schema(
    [
        ("spectrum", pa.int64()),
        *list(IDENTITY)[2:],
        ("mass", pa.int32()),
        ("activation", pa.int8()),
        ("mz", pa.list_(pa.int32())),
        ("peak", pa.list_(pa.uint16())),
    ]
)
_PREPARED = pa.schema([*list(IDENTITY)[:2], *list(QUERIES)[1:], ("skip", pa.int8()), ("profile", pa.bool_())])

_UNKNOWN_CHARGES = 0b11100  # 2 to 4
_MAX_CHARGE = 127
#: Of a top weight of 255, what goes by intensity. The rest goes by rank among neighbours.
_INTENSITY_WEIGHT = 60.0


class _Census(NamedTuple):
    """What the client needs to know of one partition."""

    #: By file and skip reason: the records, those with no activation, those in profile, and the top index.
    counts: pd.DataFrame
    errors: dict[str, str]
    bins: np.ndarray
    in_bin: np.ndarray
    digest: bytes


@dataclass(frozen=True)
class Prepared:
    frame: dd.DataFrame
    runs: Runs
    #: Queries in each bin of `windows`.
    histogram: np.ndarray
    #: For each run: its searched spectra, and those of them that state no activation.
    spectra: np.ndarray
    undeclared: np.ndarray
    skipped: dict[str, int]
    bad_files: dict[str, str]
    profile_spectra: int
    #: Changes with any spectrum.
    digest: str


def prepare_queries(runner: Runner, records: dd.DataFrame, settings: SearchSettings) -> Prepared:
    """Read and prepare every spectrum once, and count what was found."""
    frame, parts = runner.keep(mapped(records, _prepare_spectra, settings, schema=_PREPARED), _census)
    bad_files = {file: error for part in reversed(parts) for file, error in part.errors.items()}
    counts = pd.concat([part.counts for part in parts])
    counts = counts[~counts["file"].isin(bad_files)]
    runs = Runs.of(counts.groupby("file")["last"].max())
    searched = counts[counts["skip"] == Skip.NONE].groupby("file").sum().reindex(runs.files, fill_value=0)
    skipped = Counter(counts.groupby("skip")["records"].sum().drop(Skip.NONE, errors="ignore").to_dict())
    histogram = np.zeros(windows.BINS, np.int64)
    for part in parts:
        histogram[part.bins] += part.in_bin
    return Prepared(
        mapped(frame, _number_queries, runs, schema=QUERIES),
        runs,
        histogram,
        searched["records"].to_numpy(),
        searched["undeclared"].to_numpy(),
        {Skip(skip).reason: int(count) for skip, count in skipped.items()},
        bad_files,
        int(searched["profile"].sum()),
        hashlib.sha256(b"".join(part.digest for part in parts)).hexdigest(),
    )


def precursor_ranges(mass: np.ndarray, settings: SearchSettings) -> Ranges:
    """The candidate masses that each observed mass accepts, in ticks. No two ranges of a query overlap."""
    low, high = accepted_masses(mass, settings)
    low[:, 1:] = np.maximum(low[:, 1:], high[:, :-1] + 1)
    query, column = np.nonzero(low <= high)
    return Ranges(*(values.astype(np.int32) for values in (query, low[query, column], high[query, column])))


def accepted_masses(mass: np.ndarray, settings: SearchSettings) -> tuple[np.ndarray, np.ndarray]:
    """For each observed mass in ticks, a row of closed ranges: one for each isotope error, ascending."""
    tolerance, observed = settings.precursor, mass.astype(np.float64)[:, None]
    scale = observed * 1e-6 if tolerance.unit == "ppm" else TICKS_PER_DA
    centres = observed - np.array(settings.isotopes[::-1]) * ISOTOPE_SPACING * TICKS_PER_DA
    low, high = np.ceil(centres - tolerance.high * scale), np.floor(centres - tolerance.low * scale)
    return low.astype(np.int64), high.astype(np.int64)


def preparation(settings: SearchSettings) -> Preparation:
    """A peak's weight falls with the number of stronger peaks near it, as its chance of being noise rises."""
    tolerance, ranks = settings.fragment, 48 if settings.high_resolution else 20
    falling = np.log((ranks + 1) / np.arange(1, ranks + 1)) / np.log(ranks + 1)
    weights = np.rint((255 - _INTENSITY_WEIGHT) * (0.3 + 0.7 * falling)).astype(np.uint8)
    absolute, relative = (0.0, tolerance.high * 1e-6) if tolerance.unit == "ppm" else (tolerance.high, 0.0)
    return Preparation(absolute, relative, settings.high_resolution, MAX_PEAKS, weights, _INTENSITY_WEIGHT)


def _charges_to_try(table: pa.Table, settings: SearchSettings) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each query's row, charge and mass in ticks."""
    stated, options = table["charge"].to_numpy().astype(np.int64), table["charge_options"].to_numpy()
    options = np.where(stated == 0, _UNKNOWN_CHARGES, np.where(options >> stated.clip(0, 31) & 1, options, 0))
    usable = (table["skip"].to_numpy() == Skip.NONE) & (table["polarity"].to_numpy() >= 0) & (stated >= 0)
    single, several = np.flatnonzero(usable & (options == 0)), np.flatnonzero(usable & (options > 0))
    which, bit = np.nonzero(options[several, None] >> np.arange(32) & 1)
    row, charge = np.append(single, several[which]), np.append(stated[single], bit)
    mass = (table["precursor_mz"].to_numpy()[row] - PROTON) * charge * TICKS_PER_DA
    mass = np.rint(mass.clip(-1, windows.BINS << windows.BIN_BITS)).astype(np.int64)
    (low, high), (lightest, heaviest) = accepted_masses(mass, settings), encoding.mass_range(settings)
    possible = (high[:, -1] >= lightest) & (low[:, 0] <= heaviest) & (charge <= _MAX_CHARGE)
    possible &= (mass > 0) & (mass >> windows.BIN_BITS < windows.BINS)
    order = np.flatnonzero(possible)[np.argsort(row[possible], kind="stable")]
    return row[order], charge[order], mass[order]


def _prepare_spectra(records: pd.DataFrame, settings: SearchSettings) -> pd.DataFrame:
    """The queries, followed by a row without peaks for each record that gave none."""
    table = to_table(records)
    row, charge, mass = _charges_to_try(table, settings)
    (offsets, mz), (_, intensity) = list_arrays(table["mz"]), list_arrays(table["intensity"])
    peaks = centroided(Peaks(offsets.astype(np.int64), mz, intensity), table["profile"].to_numpy())
    precursors = Precursors(row, table["precursor_mz"].to_numpy()[row], charge.astype(np.int8))
    offsets, mz, peak = prepare(peaks, precursors, preparation(settings))

    left = np.flatnonzero(np.bincount(row, minlength=len(table)) == 0)
    skip, negative = table["skip"].to_numpy()[left], (table["polarity"].to_numpy() < 0) | (table["charge"].to_numpy() < 0)
    skip = np.where(skip, skip, np.where(negative[left], Skip.NEGATIVE_MODE, Skip.MASS_OUT_OF_RANGE))
    offsets = np.pad(offsets, (0, len(left)), "edge")
    chosen = table.select([*IDENTITY.names, "activation", "profile"]).take(np.append(row, left))
    columns = {name: chosen[name] for name in chosen.column_names} | {
        "charge": np.pad(charge, (0, len(left))),
        "mass": np.pad(mass, (0, len(left))),
        "activation": activation_codes(chosen["activation"])
        if settings.activation == "auto"
        else np.full(len(chosen), Activation[settings.activation.upper()]),
        "mz": pa.ListArray.from_arrays(offsets, mz),
        "peak": pa.ListArray.from_arrays(offsets, peak),
        "skip": np.pad(skip, (len(row), 0)),
    }
    return to_frame(pa.table(columns, _PREPARED))


def _census(frame: pd.DataFrame) -> _Census:
    table = to_table(frame)
    index, skip, file = table["index"].to_numpy(), table["skip"].to_numpy(), contiguous(table["file"]).dictionary_encode()
    first = np.ones(len(table), bool)  # of a spectrum's rows
    first[1:] = (np.diff(index) != 0) | (np.diff(file.indices.to_numpy()) != 0)
    groups, group = np.unique(file.indices.to_numpy() * len(Skip) + skip, return_inverse=True)
    flags = {"records": True, "undeclared": table["activation"].to_numpy() == 0, "profile": table["profile"].to_numpy()}
    columns = {name: np.bincount(group[first & flag], minlength=len(groups)) for name, flag in flags.items()}
    np.maximum.at(last := np.zeros(len(groups), np.int64), group, index)
    counts = pa.table(columns | {"file": file.dictionary.take(groups // len(Skip)), "skip": groups % len(Skip), "last": last})
    bad = table.select(["file", "spectrum_id"]).filter(skip == Skip.BAD_FILE)

    digest = hashlib.sha256("\n".join(file.dictionary.to_pylist()).encode())
    for column in (file.indices, *table.drop_columns("file").columns):
        if pa.types.is_large_string(column.type):
            column = pc.cast(contiguous(column), pa.large_binary())
            ends = np.frombuffer(column.buffers()[1], np.int64)[column.offset :][: len(column) + 1]
            arrays = [np.diff(ends), column.buffers()[2][ends[0] : ends[-1]]] if len(column) else []
        else:
            arrays = list(list_arrays(column)) if pa.types.is_list(column.type) else [column.to_numpy()]
        for array in arrays:
            digest.update(array)
    bins, in_bin = np.unique(table["mass"].to_numpy()[skip == Skip.NONE] >> windows.BIN_BITS, return_counts=True)
    errors = dict(zip(*bad.to_pydict().values(), strict=True))
    return _Census(to_frame(counts), errors, bins.astype(np.int32), in_bin.astype(np.int32), digest.digest())


def _number_queries(frame: pd.DataFrame, runs: Runs) -> pd.DataFrame:
    """Skipped records, and the spectra of bad files, get the number -1; no window takes those."""
    table = to_table(frame)
    spectrum = np.where(table["skip"].to_numpy() == Skip.NONE, runs.number(table["file"], table["index"].to_numpy()), -1)
    return to_frame(table.select(QUERIES.names[1:]).add_column(0, "spectrum", [spectrum]))
