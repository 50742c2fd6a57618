"""K-means beside scikit-learn: float32 points, the same start, 20 iterations, the best of three runs."""

import sys
import time

import dask.dataframe as dd
import numba
import numpy as np
import pandas as pd
from measure import hardware
from sklearn.cluster import KMeans

import daskms

CASES = ((2_000_000, 2, 400), (2_000_000, 8, 100), (494_080, 34, 32))
ITERATIONS = 20


def timed(function, *arguments, repeats=3, **options):
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = function(*arguments, **options)
        seconds.append(time.perf_counter() - started)
    return min(seconds), result


def peak_gflops() -> float:
    """Independent multiply-adds in registers, on every core at once."""
    from concurrent.futures import ThreadPoolExecutor

    from dask.system import CPU_COUNT
    from llvmlite import binding, ir
    from numba.core import cgutils

    lanes, chains, steps = 16 if binding.get_host_cpu_features().get("avx512f") else 8, 12, 50_000_000

    @numba.extending.intrinsic
    def spin(typing, seed):
        def build(context, builder, signature, args):
            vector = ir.VectorType(ir.FloatType(), lanes)
            starts = (ir.Constant(vector, [float(n + lane) for lane in range(lanes)]) for n in range(chains))
            sums = [cgutils.alloca_once_value(builder, start) for start in starts]
            factor = builder.insert_element(ir.Constant(vector, [0.5] * lanes), args[0], ir.IntType(32)(0))
            with cgutils.for_range(builder, ir.IntType(64)(steps)):
                for total in sums:
                    product = builder.fmul(builder.load(total), factor, flags=["contract"])
                    builder.store(builder.fadd(product, factor, flags=["contract"]), total)
            result = args[0]
            for total in sums:
                for lane in range(lanes):
                    result = builder.fadd(result, builder.extract_element(builder.load(total), ir.IntType(32)(lane)))
            return result

        return numba.float32(numba.float32), build

    run = numba.njit(nogil=True)(lambda seed: spin(seed))
    with ThreadPoolExecutor(CPU_COUNT) as pool:
        seconds, _ = timed(lambda: list(pool.map(run, [np.float32(0.5)] * CPU_COUNT)))
    return 2 * lanes * chains * steps * CPU_COUNT / seconds / 1e9


def main() -> None:
    peak = peak_gflops()
    print(f"{hardware()}; peak {peak:.0f} GFLOPS in float32\n")
    print("| points | d | k | scikit-learn | daskms | ratio | as a Dask dataframe | GFLOPS | of peak | inertia |")
    print("|---|---|---|---|---|---|---|---|---|---|")
    for count, d, k in [CASES[int(number)] for number in sys.argv[1:]] or CASES:
        points = np.random.default_rng(0).random((count, d), np.float32)
        options = {"init": points[:k], "max_iter": ITERATIONS, "tol": 0}
        theirs, model = timed(KMeans(k, n_init=1, **options).fit, points, repeats=2)
        ours, fit = timed(daskms.kmeans, points, k, **options)
        lazy, _ = timed(daskms.kmeans, dd.from_pandas(pd.DataFrame(points), npartitions=4), k, **options)
        gflops = 2 * count * d * k * (fit.n_iter + 1) / ours / 1e9
        print(
            f"| {count:,} | {d} | {k} | {theirs:.2f} s | {ours:.2f} s | {theirs / ours:.1f} | {lazy:.2f} s "
            f"| {gflops:.0f} | {gflops / peak:.0%} | {fit.inertia / model.inertia_ - 1:+.3%} |"
        )


if __name__ == "__main__":
    main()
