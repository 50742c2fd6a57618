"""The device that a task uses. Each process decides for itself, so CPU and GPU workers can share a run."""

import contextlib
import functools
import threading
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from daskms.errors import DaskmsError, InputError
from daskms.kernels.cpu.kmeans import CpuKMeans
from daskms.kernels.cpu.search import CpuKernels
from daskms.kernels.cpu.topdown import CpuTopDown
from daskms.kernels.grids import TopDownKernels
from daskms.kernels.layout import Array
from daskms.kernels.points import KMeansKernels
from daskms.kernels.search import Kernels
from daskms.kernels.selfcheck import compare_kmeans_with_cpu, compare_topdown_with_cpu, compare_with_cpu
from daskms.runtime.frames import list_arrays, to_frame


class Device:
    """The CPU, whose frames are pandas and whose arrays are NumPy. `gpu.Gpu` overrides each method."""

    name = "cpu"
    model = ""
    kernels: Kernels = CpuKernels()
    topdown: TopDownKernels = CpuTopDown()
    kmeans: KMeansKernels = CpuKMeans()
    #: The bytes that one task may allocate on a GPU.
    memory = 0
    #: Held while a task has data on the device.
    turns: contextlib.AbstractContextManager[Any] = contextlib.nullcontext()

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


_INSTALL = 'pip install ".[cuda12]" or ".[cuda13]" in the daskms clone, whichever CUDA version nvidia-smi shows'
_selecting = threading.Lock()


def select(choice: str) -> Device:
    """This process's device for `--device auto|cpu|gpu`. A GPU is checked against the CPU on first use."""
    if choice == "cpu":
        return CPU
    with _selecting:
        if (reason := why_no_gpu()) is None:
            return _checked_gpu()
    if choice == "gpu":
        raise InputError(f"--device gpu: {reason}")
    return CPU


def describe(choice: str) -> tuple[str, str]:
    """The selected device's name, and what more there is to say of it."""
    device = select(choice)
    installed = choice == "auto" and device is CPU and find_spec("cupy")
    return device.name, f"no GPU, because {why_no_gpu()}" if installed else device.model


def gpu_module() -> Any:
    return import_module("daskms.runtime.gpu")


@functools.cache
def why_no_gpu() -> str | None:
    """The cause and the remedy; None where there is a GPU."""
    if not (find_spec("cupy") and find_spec("cudf")):
        return f"the GPU libraries are not installed; run {_INSTALL}"
    try:
        gpu = gpu_module()
        driver, needed = gpu.versions()
        if not driver:
            return "no NVIDIA driver was found; install one, or start the container with --gpus all"
        if (has := driver // 1000) < (needs := needed // 1000):
            older = f', or install ".[cuda{has}]" instead' if driver >= 12000 else ""
            return f"the driver supports CUDA {has}, but CuPy needs CUDA {needs}; update the driver{older}"
        return None if gpu.count() else "no GPU is visible; check CUDA_VISIBLE_DEVICES"
    except Exception as error:  # the GPU libraries raise many types, even on import
        if "NoDevice" in str(error):
            return "no GPU is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES"
        return f"the GPU libraries cannot start ({error!r}); in a fresh environment, run {_INSTALL}"


def checks(device: Device) -> Iterator[tuple[str, bool]]:
    """Each kernel and frame operation of a device, and whether it gives the CPU's answer."""
    yield from compare_with_cpu(device.kernels)
    yield from compare_topdown_with_cpu(device.topdown)
    yield from compare_kmeans_with_cpu(device.kmeans)
    lists = pa.array([[7], [1, 2], [], [3]], pa.list_(pa.uint16()))
    frame = device.frame(to_frame(pa.table({"list": lists, "number": np.arange(4, dtype=np.int16)})[1:]))
    arrays = *device.lists(frame, "list"), device.column(frame, "number")
    offsets, values, numbers = device.kernels.download(arrays)
    rows = [values[a:b].tolist() for a, b in pairwise(offsets)]
    yield "frame buffers", rows == [[1, 2], [], [3]] and numbers.tolist() == [1, 2, 3] and offsets.dtype == np.int32
    sums = device.frame(pd.DataFrame({"key": [2, 1, 2], "value": [1, 2, 4]})).groupby("key", as_index=False).sum()
    yield "groupby", device.host(sums.sort_values("key"))["value"].tolist() == [2, 5]


@functools.cache
def _checked_gpu() -> Device:
    remedy = "Use --device cpu, and report the output of daskms doctor."
    try:
        device = gpu_module().Gpu()
        failed = next((name for name, passed in checks(device) if not passed), None)
    except Exception as error:
        raise DaskmsError(f"the GPU failed its check ({type(error).__name__}: {error}). {remedy}") from error
    if failed:
        raise DaskmsError(f"the GPU ({device.model}) and the CPU disagree in {failed}. {remedy}")
    return device
