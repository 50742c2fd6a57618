"""What every family of CUDA launchers does."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from daskms.kernels.cuda.accelerator import Accelerator, flattened
from daskms.kernels.layout import Array

T = TypeVar("T")


class Launcher:
    def __init__(self, gpu: Accelerator) -> None:
        self._gpu, self._xp = gpu, gpu.xp

    def upload(self, arrays: T) -> T:
        return _each_array(arrays, self._gpu.to_device)

    def download(self, arrays: T) -> T:
        return _each_array(arrays, self._gpu.to_host)

    def _launch(self, module: str, kernel: str, blocks: int, *arguments: Any) -> None:
        if blocks:
            self._gpu.launch(module, kernel, blocks, list(flattened(arguments)))


def batches(sizes: np.ndarray, budget: int) -> list[np.ndarray]:
    """Runs of items that each take about `budget` bytes. An item of no size stays with the one before."""
    batch = np.maximum.accumulate((np.cumsum(sizes) - sizes) // max(budget, 1) * (sizes > 0))
    return np.split(np.arange(len(sizes)), np.flatnonzero(np.diff(batch)) + 1) if len(sizes) else []


def _each_array(value: Any, move: Callable[[Array], Array]) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), (_each_array(item, move) for item in value))
    return move(value) if getattr(value, "ndim", 0) else value
