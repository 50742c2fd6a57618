"""Looking at results: annotated spectra as SVG, and a page on loopback to browse them."""
