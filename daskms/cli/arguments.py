"""Options dataclasses as command-line flags."""

import argparse
import dataclasses
import logging
from pathlib import Path
from typing import Any

from daskms.errors import InputError
from daskms.runtime.config import read_config
from daskms.runtime.options import Options, RunOptions


def add_options(parser: argparse.ArgumentParser, title: str, options: type[Options]) -> None:
    group = parser.add_argument_group(title)
    for field in dataclasses.fields(options):
        flag, meta = "--" + field.name.replace("_", "-"), field.metadata
        if not meta["metavar"]:
            group.add_argument(flag, action="store_true", default=None, help=meta["help"])
            continue
        text = meta["help"] + ("" if meta["default"] is None else f" (default: {meta['default']})")
        group.add_argument(flag, metavar=meta["metavar"], action="append" if meta["repeats"] else "store", help=text)
    if options is RunOptions:
        group.add_argument("--config", type=Path, metavar="FILE.toml", help="options from a file; flags win")


def given(arguments: argparse.Namespace, *required: str) -> dict[str, Any]:
    """The config file's options, overridden by the flags."""
    flags = {name: value for name, value in vars(arguments).items() if value not in (None, [])}
    options = (read_config(flags.pop("config")) if "config" in flags else {}) | flags
    del options["command"]
    for name in required:
        if not options.get(name):
            raise InputError(f"give {'the spectrum files' if name == 'spectra' else '--' + name}; see --help")
    if isinstance(options.get("out"), list):
        options["out"] = options["out"][0]
    if options.get("quiet"):
        logging.getLogger("daskms").setLevel(logging.WARNING)
    return options
