"""Top-down search: intact proteins from spectra."""
