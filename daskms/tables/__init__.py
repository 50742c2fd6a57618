"""Spectra, proteins and results as Dask dataframes; mass windows; the archive."""
