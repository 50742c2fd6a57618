"""Search on a Dask cluster: python cluster_search.py SCHEDULER SPECTRA FASTA RESULTS"""

import sys

from distributed import Client

import daskms

scheduler, runs, fasta, out = sys.argv[1:]

with Client(scheduler):
    spectra = daskms.read_spectra(runs)  # lazy: the workers will read the files
    proteins = daskms.read_proteins(fasta)  # read here: the workers need not see it
    result = daskms.search(spectra[spectra.charge > 1], proteins)
    result.save(out)
    print(result)
