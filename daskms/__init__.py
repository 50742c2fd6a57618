"""Identify peptides and proteins in tandem mass spectra, on Dask."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from daskms.errors import DaskmsError, InputError

__version__ = "0.1.0"
__all__ = [
    "DaskmsError",
    "InputError",
    "Result",
    "cluster_spectra",
    "digest",
    "envelopes",
    "export",
    "fingerprint",
    "index",
    "ingest",
    "inspect",
    "kmeans",
    "load",
    "read_proteins",
    "read_spectra",
    "search",
    "search_topdown",
    "simulate",
    "view",
]

if TYPE_CHECKING:
    from daskms.bottomup.api import digest, search
    from daskms.bottomup.index import index
    from daskms.bottomup.simulate import simulate
    from daskms.clustering.kmeans import kmeans
    from daskms.clustering.workflow import cluster_spectra
    from daskms.fingerprinting.search import fingerprint
    from daskms.report.result import Result, export, load
    from daskms.tables.ingestion import ingest
    from daskms.tables.inspection import inspect
    from daskms.tables.proteins import read_proteins
    from daskms.tables.spectra import read_spectra
    from daskms.topdown.envelopes import envelopes
    from daskms.topdown.search import search_topdown
    from daskms.viewer.server import view

# Dask and Numba take seconds to import, so each name is imported when it is first used.
_HOMES = {
    "Result": "report.result",
    "cluster_spectra": "clustering.workflow",
    "kmeans": "clustering.kmeans",
    "digest": "bottomup.api",
    "envelopes": "topdown.envelopes",
    "export": "report.result",
    "view": "viewer.server",
    "fingerprint": "fingerprinting.search",
    "index": "bottomup.index",
    "ingest": "tables.ingestion",
    "inspect": "tables.inspection",
    "load": "report.result",
    "read_proteins": "tables.proteins",
    "read_spectra": "tables.spectra",
    "search": "bottomup.api",
    "search_topdown": "topdown.search",
    "simulate": "bottomup.simulate",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'daskms' has no attribute {name!r}")
    return getattr(import_module(f"daskms.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
