"""Timing whole commands."""

import json
import os
import platform
import subprocess
import sys
import threading
import time
from typing import NamedTuple


class Measured(NamedTuple):
    seconds: float
    peak_mb: int
    output: str


def measure(command: list, limit: float | None = None, folder: os.PathLike | None = None) -> Measured:
    """The wall time and peak resident memory of a process, which is stopped after `limit` seconds. Linux and macOS.

    A process inherits its parent's peak, so a small one stands between the benchmark and the command.
    """
    launch = [sys.executable, os.path.abspath(__file__), str(limit or 0), *map(str, command)]
    return Measured(*json.loads(subprocess.run(launch, check=True, stdout=subprocess.PIPE, cwd=folder).stdout))


def _launched(command: list[str], limit: float) -> Measured:
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        timer = threading.Timer(limit or 1e6, process.kill)
        timer.start()
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        timer.cancel()
    if status and not (limit and time.perf_counter() - started >= limit):
        sys.exit(f"failed: {' '.join(command)}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Measured(time.perf_counter() - started, round(peak / 1e6), output)


def daskms(*arguments) -> Measured:
    return measure([sys.executable, "-m", "daskms", *arguments, "--quiet"])


def hardware() -> str:
    from llvmlite.binding import get_host_cpu_name

    return f"{os.cpu_count()} cores ({get_host_cpu_name()}), {platform.system()}, Python {platform.python_version()}"


if __name__ == "__main__":
    print(json.dumps(_launched(sys.argv[2:], float(sys.argv[1]))))
