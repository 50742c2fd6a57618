"""Search your own files with daskms and with Sage, in one run, on the same settings.

    python benchmarks/compare.py run.mzML --fasta human.fasta --sage-python /path/to/python

That Python needs `pip install sagepy==0.4.6`. Sage's time is its indexing, reading and scoring alone;
daskms is timed as a whole command, after a first run that compiles it.
"""

import argparse
import csv
import json
import sys
import tempfile
from pathlib import Path

from measure import daskms, hardware, measure

from daskms.bottomup.settings import SearchSettings
from daskms.chemistry.modifications import Site
from daskms.runtime.devices import why_no_gpu

SHARED = ("precursor", "fragment", "fixed", "variable", "missed", "specificity", "fdr")


def sage_job(arguments: argparse.Namespace, settings: SearchSettings) -> dict:
    marks = {Site.N_TERM: "^", Site.C_TERM: "$", Site.PROTEIN_N_TERM: "[", Site.PROTEIN_C_TERM: "]", Site.RESIDUE: ""}

    def sites(mods: tuple) -> list:
        return [(marks[mod.site] + letter, mod.mass) for mod in mods for letter in mod.residues or [""]]

    return {
        "spectra": arguments.spectra,
        "fasta": arguments.fasta,
        "threads": arguments.threads,
        "fixed": sites(settings.fixed),
        "variable": sites(settings.variable),
        "missed": settings.missed,
        "semi": settings.specificity == "semi",
        "isotopes": settings.isotopes[-1],
        **{name: vars(getattr(settings, name)) for name in ("precursor", "fragment")},
    }


def accepted_by_sage(matches: list, fdr: float) -> dict:
    import numpy as np

    from daskms.confidence.fdr import q_values

    score, decoy = np.array([match["score"] for match in matches]), np.array([match["decoy"] for match in matches])
    passed = ~decoy & (q_values(score, decoy) <= fdr)
    return {(m["file"], m["id"]): m["sequence"] for m, kept in zip(matches, passed, strict=True) if kept}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spectra", nargs="+", help="mzML or MGF files")
    parser.add_argument("--fasta", required=True, help="targets only")
    parser.add_argument("--sage-python", default=sys.executable)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    for name in SHARED:
        parser.add_argument(f"--{name}", action="append" if name in ("fixed", "variable") else "store")
    arguments = parser.parse_args()
    if arguments.device == "gpu" and why_no_gpu():
        print(f"Skipped, because there is no GPU: {why_no_gpu()}")
        return
    settings = SearchSettings.parse({name: getattr(arguments, name) for name in SHARED})
    given = {
        name: getattr(arguments, name) for name in (*SHARED, "threads", "device", "fasta") if getattr(arguments, name)
    }
    flags = [
        f"--{name}={item}" for name, value in given.items() for item in (value if isinstance(value, list) else [value])
    ]

    with tempfile.TemporaryDirectory() as out:
        for _ in range(2):
            ours = daskms("search", *arguments.spectra, *flags, "--out", out, "--overwrite")
        with (Path(out) / "psms.tsv").open() as file:
            rows = csv.DictReader(file, delimiter="\t")
            found = {(Path(row["file"]).name, row["spectrum_id"]): row["sequence"] for row in rows}
    job = json.dumps(sage_job(arguments, settings))
    sage = json.loads(measure([arguments.sage_python, Path(__file__).with_name("run_sage.py"), job]).output)
    theirs = accepted_by_sage(sage["matches"], settings.fdr)
    both = found.keys() & theirs.keys()
    same = sum(found[key].replace("I", "L") == theirs[key].replace("I", "L") for key in both)

    print(f"{hardware()}; {arguments.threads} threads; daskms on {arguments.device}")
    print(f"daskms  {ours.seconds:7.1f} s {ours.peak_mb:7,} MB {len(found):9,} matches")
    print(f"Sage    {sage['seconds']:7.1f} s {sage['peak_mb']:7,} MB {len(theirs):9,} matches")
    print(f"Sage takes {sage['seconds'] / ours.seconds:.1f} times as long. Both accept {len(both):,} spectra,")
    print(f"and give {same / max(len(both), 1):.1%} of them the same peptide (I as L).")


if __name__ == "__main__":
    main()
