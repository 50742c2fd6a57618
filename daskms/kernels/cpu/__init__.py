"""Numba kernels. They release the GIL and start no threads: Dask supplies those."""
