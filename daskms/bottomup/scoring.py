"""Scoring one window: from its queries and peptides to each query's best match."""

import numpy as np
import pandas as pd
import pyarrow as pa

from daskms.bottomup import encoding, features
from daskms.bottomup.dictionary import peptide_arrays
from daskms.bottomup.queries import QUERIES, precursor_ranges
from daskms.bottomup.settings import SearchSettings
from daskms.chemistry.masses import PROTON
from daskms.formats.spectra import joined_strings
from daskms.kernels.cpu.annotate import annotate
from daskms.kernels.cpu.spell import spell
from daskms.kernels.layout import HASH_BITS, Peptides, Queries, Shortlist, Window
from daskms.kernels.search import shortlist
from daskms.runtime import devices
from daskms.runtime.frames import to_frame, to_table
from daskms.tables.keys import scrambled
from daskms.tables.proteins import Database

_CARRIED = [name for name in QUERIES.names if name not in ("mass", "mz", "peak")]

#: A row for each query. One with no match has the key 0, and is there for its count of candidates.
MATCHES = pa.schema(
    [
        *map(QUERIES.field, _CARRIED),
        ("sequence", pa.large_string()),
        ("proforma", pa.large_string()),
        ("protein_numbers", pa.list_(pa.int32())),
        ("decoy", pa.bool_()),
        ("key", pa.int64()),
        ("tie", pa.int64()),
        ("mass_error", pa.float64()),
        ("missed_cleavages", pa.int16()),
        ("variable_mods", pa.int16()),
        ("candidates", pa.int64()),
        *features.EVIDENCE,
    ]
)


def score_window(
    queries: pd.DataFrame, peptides: pd.DataFrame, database: Database, settings: SearchSettings, device: str
) -> pd.DataFrame:
    """Score every candidate in tolerance on the device, then judge each query's shortlist on the CPU."""
    if queries.empty or peptides.empty:
        return to_frame(MATCHES.empty_table())
    # By mass, so that neighbouring queries find their candidates' ladders in the cache.
    table = to_table(queries).take(np.argsort(queries["mass"].to_numpy()))
    ranges = precursor_ranges(table["mass"].to_numpy(), settings)
    numbers = to_frame(table.select(["mz", "peak", "charge", "activation"])), peptides[list(Peptides._fields)]

    def window_on(here: devices.Device) -> Window:
        spectra, entries = map(here.frame, numbers)
        (offsets, mz), (_, peak) = here.lists(spectra, "mz"), here.lists(spectra, "peak")
        return Window(
            here.resident(database.token, database.proteome.residues),
            peptide_arrays(entries, here),
            encoding.chemistry(settings),
            Queries(offsets, mz, peak, here.column(spectra, "charge"), here.column(spectra, "activation")),
            ranges,
            encoding.fragments(settings),
        )

    window, here = window_on(devices.CPU), devices.select(device)
    with here.turns:
        best = shortlist(here.kernels, window, window if here is devices.CPU else window_on(here))
    return to_frame(_matches(table, pa.array(peptides["proteins"].array), window, best, settings))


def _matches(
    queries: pa.Table, proteins: pa.Array, window: Window, best: Shortlist, settings: SearchSettings
) -> pa.Table:
    row, decoy = best.candidate >> 1, (best.candidate & 1).astype(bool)
    keys = np.where(decoy, window.peptides.decoy_key[row], window.peptides.key[row]) * (best.rank > 0)
    slot, evidence = features.judge(annotate(window, best), best, keys, window)
    chosen = np.arange(len(slot)), slot
    row, decoy = row[chosen], decoy[chosen]
    peptides = Peptides(*(column[row] for column in window.peptides))
    text = spell(window.residues, peptides, best.mods[chosen], decoy, encoding.spelling(settings))
    observed = (queries["precursor_mz"].to_numpy() - PROTON) * window.queries.charge
    query = (queries["spectrum"].to_numpy() << 8 | window.queries.charge) << 4 | window.queries.activation
    columns = {name: queries[name] for name in _CARRIED} | evidence
    columns |= {
        "sequence": joined_strings(text.sequence_offsets, text.sequence),
        "proforma": joined_strings(text.proforma_offsets, text.proforma),
        "protein_numbers": proteins.take(row),
        "decoy": decoy,
        "key": keys[chosen],
        "tie": scrambled(scrambled(query) ^ best.rank[chosen] & (1 << HASH_BITS) - 1),
        "mass_error": observed - text.mass,
        "missed_cleavages": text.missed,
        "variable_mods": text.variable,
        "candidates": best.moments[:, 0].copy(),
    }
    return pa.table(columns, MATCHES)
