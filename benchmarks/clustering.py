"""Cluster your own spectra with daskms and with falcon, and judge both by the same identifications.

    python benchmarks/clustering.py run.mzML --truth results/ --falcon /path/to/falcon

`--truth` is a search's result folder; without it, the SEQ lines of an MGF file are. falcon gets the same
spectra as MGF and runs at each `--eps`; the best that keeps the error within 1% is its figure.
`--hide` also hides a fifth of the seeds, ten times, and counts those that come back.
"""

import argparse
import gzip
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from measure import daskms as command
from measure import hardware, measure
from peers import write_mgf

import daskms


def judged(clusters: pd.Series, peptides: pd.Series) -> tuple[int, float]:
    """The clustered spectra, and the share of the identified ones that differ from their cluster's commonest."""
    clusters = clusters[clusters.duplicated(keep=False)]
    named = pd.DataFrame({"cluster": clusters, "peptide": peptides.str.replace("I", "L")}).dropna()
    agreeing = named.value_counts().groupby("cluster").max().sum()
    return len(clusters), 1 - agreeing / max(len(named), 1) if len(named) else 0


def hidden_seeds(files: list[str], psms: pd.DataFrame) -> tuple[int, float]:
    spectra, right = daskms.read_spectra(files).compute(), []
    for seed in range(10):
        hide = np.random.default_rng(seed).random(len(psms)) < 0.2
        found = daskms.cluster_spectra(spectra, seeds=psms[~hide], quiet=True).clusters.compute()
        back = found[found["passed_on"]].merge(psms[hide], on=["file", "index"])
        right += list(back["sequence_x"] == back["sequence_y"])
    return len(right), np.mean(right)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spectra", nargs="+")
    parser.add_argument("--truth")
    parser.add_argument("--falcon", default="falcon")
    parser.add_argument("--eps", nargs="*", default=["0.1", "0.2", "0.3", "0.4", "0.5"])
    parser.add_argument("--scaling", default="off", help="falcon's")
    parser.add_argument("--hide", action="store_true")
    arguments = parser.parse_args()
    spectra = daskms.read_spectra(arguments.spectra).compute().reset_index(drop=True)
    if arguments.truth:
        psms = daskms.load(arguments.truth).psms.compute().query("q_value <= 0.01 and not decoy")
        peptides = spectra[["file", "index"]].merge(psms, how="left")["sequence"]
    else:
        with (gzip.open if arguments.spectra[0].endswith(".gz") else open)(arguments.spectra[0], "rt") as file:
            peptides = pd.Series(re.findall(r"(?m)^SEQ=(\w+)", file.read()), dtype="str")

    print(hardware())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_mgf(spectra, folder / "all.mgf")
        for _ in range(2):
            ours = command("cluster-spectra", folder / "all.mgf", "--out", folder / "ours", "--overwrite")
        count, error = judged(pd.read_parquet(folder / "ours/clusters.parquet")["cluster"], peptides)
        print(f"daskms          {ours.seconds:6.1f} s {ours.peak_mb:6,} MB {count:8,} clustered, {error:.2%} wrong")
        for eps in arguments.eps:
            options = "--eps", eps, "--scaling", arguments.scaling, "--overwrite"
            theirs = measure([arguments.falcon, folder / "all.mgf", folder / "theirs", *options])
            table = pd.read_csv(folder / "theirs.csv", comment="#").query("cluster >= 0")
            clusters = table["cluster"].set_axis(table["identifier"].str.extract(r"(\d+)$")[0].astype(int) - 1)
            count, error = judged(clusters, peptides)
            cost = f"{theirs.seconds:6.1f} s {theirs.peak_mb:6,} MB"
            print(f"falcon eps {eps:4} {cost} {count:8,} clustered, {error:.2%} wrong")
    if arguments.hide:
        print("hidden seeds: {:,} came back, {:.1%} of them right".format(*hidden_seeds(arguments.spectra, psms)))


if __name__ == "__main__":
    main()
