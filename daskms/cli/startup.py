"""Settings of the whole process, which only the command may change. They must come before the heavy imports."""

import gc
import os
import sys


def tune_process() -> None:
    # Dask supplies the threads; BLAS's own would only spin beside them.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")  # Arrow's own keeps what NumPy could reuse
    gc.set_threshold(200_000)  # imports make many objects and no garbage


def import_dask_quickly() -> None:
    """A third of Dask's import goes into SciPy, which daskms never uses, and into copying docstrings."""
    if "dask.dataframe" in sys.modules:
        return
    import dask.utils

    derived_from, dask.utils.derived_from = dask.utils.derived_from, lambda *_, **__: lambda function: function
    hidden = sys.modules.setdefault("scipy", None) is None  # type: ignore[arg-type]
    try:
        import dask.dataframe
        import numba  # noqa: F401
    finally:
        dask.utils.derived_from = derived_from
        if hidden:
            del sys.modules["scipy"]
