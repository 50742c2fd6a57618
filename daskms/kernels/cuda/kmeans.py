"""The launcher of the CUDA k-means kernels."""

import numpy as np

from daskms.kernels.cuda.accelerator import BLOCK
from daskms.kernels.cuda.launching import Launcher
from daskms.kernels.layout import Array
from daskms.kernels.points import Assignment

#: FEW in kmeans.cu.
_FEW = 8


class CudaKMeans(Launcher):
    most_blocks = 2048

    def assign(self, points: Array, centroids: Array, each: bool) -> Assignment:
        xp, (k, d), wanted = self._xp, centroids.shape, len(points) * each
        sums, labels, distances = xp.zeros((k, d + 1), np.float64), xp.empty(wanted, np.int32), xp.empty(wanted, float)
        name = f"{'registers' if d <= _FEW else 'tiles'}_{points.dtype.name}"
        blocks = min(-(-len(points) // BLOCK), self.most_blocks)
        points, centroids = self.upload((points, centroids.astype(points.dtype)))
        self._launch(
            "kmeans", name, blocks, points, len(points), d, centroids, k, blocks, sums, each, labels, distances
        )
        return self.download(Assignment(sums, labels, distances))
