"""Arrays in, arrays out. Kernels know no Dask, dataframe or file."""
