"""Bottom-up search: peptides from spectra."""
