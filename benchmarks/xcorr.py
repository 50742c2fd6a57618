"""Compare `--score xcorr` with Comet's XCorr, where both pick the same peptide.

python benchmarks/xcorr.py run.mzML --fasta db.fasta --precursor 20ppm --fragment 40ppm
"""

import argparse
from pathlib import Path

import pandas as pd
import peers

import daskms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spectra", nargs="+")
    for name in ("fasta", "precursor", "fragment"):
        parser.add_argument(f"--{name}", required=True)
    arguments = parser.parse_args()
    options = {"precursor": arguments.precursor, "fragment": arguments.fragment, "variable": "none"}
    theirs = pd.DataFrame(peers.comet_rows(peers.Job(arguments.spectra, arguments.fasta, options))[2])
    ours = daskms.search(arguments.spectra, arguments.fasta, score="xcorr", activation="hcd", **options).psms.compute()
    ours = ours.assign(file=[Path(file).name for file in ours["file"]], id=ours["spectrum_id"])
    both = ours.merge(theirs.query("xcorr > 1"), on=["file", "id", "sequence", "charge"])
    miss = (both["xcorr_x"] / both["xcorr_y"] - 1).abs()
    print(f"{len(both):,} matches; median difference {miss.median():.3%}; {(miss <= 0.02).mean():.1%} within 2%")


if __name__ == "__main__":
    main()
