"""What launchers need of a GPU, and the kernels' source text."""

import functools
import re
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import numpy as np

from daskms.kernels import grids, layout
from daskms.kernels.layout import Array

#: Threads in a block, for every kernel.
BLOCK = 128
#: A spectrum table is a directory of CELLS mass cells, and the entries that they point to.
CELLS = 1024
#: A peak's reading lies in at most two cells.
ENTRIES = 2 * layout.MAX_PEAKS * layout.MAX_FRAGMENT_CHARGE
#: The dense SDP kernel holds the tables of TILE ranges in shared memory, for SPAN forms.
TILE, SPAN = 4, 16 * BLOCK

#: An open search scores this many forms at a time in shared memory.
CHUNK = 4096

MODULES = ("forms", "sdp", "index", "topdown", "envelopes", "kmeans")


class Accelerator(Protocol):
    #: CuPy, or a module with the same array functions.
    xp: ModuleType
    #: The bytes that one task may allocate.
    memory: int

    def launch(self, module: str, kernel: str, blocks: int, arguments: list[Any]) -> None:
        """Queue a kernel of BLOCK threads a block on this thread's stream."""

    def to_device(self, array: Array) -> Array:
        """Queue a copy of a host array. One that is already on the device is returned as it is."""

    def to_host(self, array: Array) -> np.ndarray:
        """Wait for the queued work, and copy."""


@functools.cache
def source(module: str) -> str:
    """One self-contained translation unit. Constants come from Python, so the two cannot drift."""
    constants = {
        name: value
        for name, value in (vars(layout) | vars(grids)).items()
        if name.isupper() and type(value) in (int, float)
    }
    constants |= {"BLOCK": BLOCK, "CELLS": CELLS, "ENTRIES": ENTRIES, "TILE": TILE, "SPAN": SPAN, "CHUNK": CHUNK}
    # Macros, because nvcc warns of unused constants. The lowest int has no literal of its own.
    lines = [f"#define {name} ({f'{value + 1} - 1' if value < 0 else value})\n" for name, value in constants.items()]
    here = Path(__file__).parent
    text = '#include "layout.cuh"\n' + (here / f"{module}.cu").read_text()
    return "".join(lines) + re.sub(r'#include "(.+)"', lambda found: (here / found[1]).read_text(), text)


def flattened(arguments: tuple[Any, ...]) -> Iterator[Any]:
    """Kernel arguments: tuples are spread, and every integer is 64 bits wide."""
    for argument in arguments:
        if isinstance(argument, tuple):
            yield from flattened(argument)
        else:
            yield np.int64(argument) if isinstance(argument, int | np.integer) else argument
