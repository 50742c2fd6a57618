"""The device that a task uses. Each process decides for itself, so CPU and GPU workers can share a run."""

import functools
import threading
from typing import Any

import pandas as pd
import pyarrow as pa

from daskms.kernels.cpu.search import CpuKernels
from daskms.kernels.layout import Array
from daskms.kernels.search import Kernels
from daskms.runtime.frames import list_arrays


class Device:
    """The CPU, whose frames are pandas and whose arrays are NumPy. `gpu.Gpu` overrides each method."""

    name = "cpu"
    kernels: Kernels = CpuKernels()

    def frame(self, frame: pd.DataFrame) -> Any:
        """A partition in this device's memory."""
        return frame

    def host(self, frame: Any) -> pd.DataFrame:
        return frame

    def column(self, frame: Any, name: str) -> Array:
        """A column's own buffer."""
        return frame[name].to_numpy()

    def lists(self, frame: Any, name: str) -> tuple[Array, Array]:
        """A list column's offsets and values."""
        return list_arrays(pa.array(frame[name].array))

    def resident(self, token: str, array: Array) -> Array:
        """An array that every window reads, uploaded once for each token."""
        return array


CPU = Device()


def select(choice: str) -> Device:
    return CPU
