"""K-means, clusters of spectra, and the libraries made from them."""
