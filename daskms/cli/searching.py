"""What the commands that search share."""

import argparse
import logging
from pathlib import Path
from typing import Any

import daskms
from daskms.cli.arguments import add_options, given
from daskms.cli.startup import import_dask_quickly
from daskms.errors import InputError
from daskms.runtime.options import Options, RunOptions, refuse_unknown


def add_arguments(
    parser: argparse.ArgumentParser, formats: str, settings: type[Options], database: str = "fasta"
) -> None:
    parser.usage = f"%(prog)s SPECTRA... --{database} DB --out DIR [options]"
    parser.add_argument(
        "spectra", nargs="*", metavar="SPECTRA", help=f"{formats} files, folders, globs, archives or URLs"
    )
    parser.add_argument(
        f"--{database}", action="append", metavar="DB", help="FASTA, PEFF, or UniProt text or XML; may repeat"
    )
    parser.add_argument("--out", metavar="DIR", help="the result folder")
    add_options(parser, "what to search for", settings)
    add_options(parser, "how to run", RunOptions)


def inputs(arguments: argparse.Namespace, database: str = "fasta") -> dict[str, Any]:
    options = given(arguments, "spectra", "out")
    options["fasta"] = options.pop(database, None)
    if not any(options.get(name) for name in ("fasta", "index", "library")):
        raise InputError(f"give --{database}; see --help")
    return options


def search_and_report(function: str, settings: type[Options], options: dict[str, Any]) -> "daskms.Result":
    """Call the public function of this name. `options` include `spectra`, `fasta` and `out`."""
    spectra, fasta, out = (options.pop(name) for name in ("spectra", "fasta", "out"))
    # A mistyped option need not wait for the imports.
    refuse_unknown(options.keys() - ({"export"} if function == "search" else set()), settings, RunOptions)
    settings.parse(options), RunOptions.parse(options)
    import_dask_quickly()
    result = getattr(daskms, function)(spectra, fasta, out=out, **options)
    tables = ", ".join(f"{name}.tsv" for name in result.tables)
    logging.getLogger("daskms").info(
        "\n%r\nResults are in %s: open report.html, or %s in a spreadsheet.", result, Path(out).absolute(), tables
    )
    return result
