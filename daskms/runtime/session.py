"""Choosing where a workflow runs."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import psutil
from dask.system import CPU_COUNT

from daskms.runtime.options import RunOptions
from daskms.runtime.progress import Progress
from daskms.runtime.runner import Runner
from daskms.runtime.threads import Threads


def threads(options: RunOptions, scratch: Path | None = None) -> contextlib.closing[Threads]:
    memory = options.memory or psutil.virtual_memory().total // 2
    return contextlib.closing(Threads(options.threads or CPU_COUNT, memory, options.device, Progress(options.quiet), scratch))


@contextlib.contextmanager
def start(options: RunOptions, scratch: Path | None = None) -> Iterator[Runner]:
    """A runner for these options. `scratch` is a folder on the client for spilled tables."""
    with threads(options, scratch) as runner:
        yield runner


def reader_of(frame: dd.DataFrame) -> contextlib.AbstractContextManager[Runner]:
    return threads(RunOptions(quiet=True))
