"""Identify the peptides and proteins in bottom-up spectra."""

import argparse

from daskms.bottomup.settings import SearchSettings
from daskms.cli import searching


def configure(parser: argparse.ArgumentParser) -> None:
    searching.add_arguments(parser, "MGF or mzML", SearchSettings)


def execute(arguments: argparse.Namespace) -> None:
    searching.search_and_report("search", SearchSettings, searching.inputs(arguments))
