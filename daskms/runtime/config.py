"""Config files."""

import codecs
import os
import tomllib
from pathlib import Path
from typing import Any

from daskms.errors import InputError

#: Keys that name files. They are relative to the config file.
_PATHS = ("spectra", "fasta", "proteins", "seeds", "library", "index", "out")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        return tomllib.loads(
            data.decode("utf-16" if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f'{path} is not valid TOML: {error}. Write lines like precursor = "10ppm", in UTF-8') from None


def read_config(path: Path) -> dict[str, Any]:
    """Options by their Python names. Each of `_PATHS` is a list."""
    config = {key.lower().replace("-", "_"): value for key, value in read_toml(path).items()}
    for key in config.keys() & _PATHS:
        names = map(str, config[key] if isinstance(config[key], list) else [config[key]])
        config[key] = [name if "://" in name else str(path.parent / os.path.expanduser(name)) for name in names]
    return config
