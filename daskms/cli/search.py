"""Identify the peptides and proteins in bottom-up spectra."""

import argparse
import logging
from pathlib import Path
from typing import Any

import daskms
from daskms.bottomup.settings import SearchSettings
from daskms.cli.arguments import add_options, given
from daskms.runtime.options import RunOptions, refuse_unknown


def configure(parser: argparse.ArgumentParser) -> None:
    parser.usage = "daskms search SPECTRA... --fasta DB --out DIR [options]"
    parser.add_argument("spectra", nargs="*", metavar="SPECTRA", help="MGF or mzML files, folders, globs, archives or URLs")
    parser.add_argument("--fasta", action="append", metavar="DB", help="protein sequences; may repeat")
    parser.add_argument("--out", metavar="DIR", help="the result folder")
    add_options(parser, "what to search for", SearchSettings)
    add_options(parser, "how to run", RunOptions)


def execute(arguments: argparse.Namespace) -> None:
    options = given(arguments, "spectra", "fasta", "out")
    search_and_report(options.pop("spectra"), options.pop("fasta"), options.pop("out"), options)


def search_and_report(spectra: Any, fasta: Any, out: str, options: dict[str, Any]) -> "daskms.Result":
    refuse_unknown(options, SearchSettings, RunOptions)  # a mistyped option need not wait for the imports
    SearchSettings.parse(options), RunOptions.parse(options)
    result = daskms.search(spectra, fasta, out=out, **options)
    logging.getLogger("daskms").info(
        "\n%r\nResults are in %s: open report.html, or proteins.tsv, peptides.tsv and psms.tsv in a spreadsheet.",
        result,
        Path(out).absolute(),
    )
    return result
