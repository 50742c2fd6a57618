"""Run every comparison beside its peer, and write the table in docs/benchmarks.md.

    python benchmarks/all.py --data DATA --speed-run speed.mzML --tenth tenth.mzML --sage-python PYTHON

DATA holds the folders bottomup and topdown. All of it takes about an hour; `--only` picks rows by a word of their
names, and leaves the others as they are. Run nothing else meanwhile.
"""

import argparse
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import peers
from measure import hardware

_HERE = Path(__file__).parent
_TMT = {"fixed": ["Methylthio@C", "TMT6plex@K", "TMT6plex@N-term"]}
_HEADER = ["| job | daskms | peer | its time over ours |", "|---|---|---|---|"]


def bottom_up(job: peers.Job, names: str, automatic: bool = False, settled: float | None = None) -> list[str]:
    """With `automatic`, only the peers get the tolerances. X!Tandem is stopped at `settled` times our time."""
    own = {name: value for name, value in job.options.items() if not (automatic and name in ("precursor", "fragment"))}
    ours = peers.ours(job._replace(options=own))
    theirs = {
        name: peers.ENGINES[name](job._replace(limit=settled and settled * ours.seconds)) for name in names.split()
    }
    ratios = (f"{'over ' * (each.matches is None)}{each.seconds / ours.seconds:.1f}" for each in theirs.values())
    rate = f"<br>{ours.pairs / ours.seconds / 1e6:,.0f} million pairs a second" * (ours.pairs > 5e8)
    return [f"{ours}{rate}", "<br>".join(f"{name}: {each}" for name, each in theirs.items()), "<br>".join(ratios)]


def script(name: str, *arguments: object) -> str:
    command = [sys.executable, _HERE / f"{name}.py", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def two_lines(peer: str, unit: str, *command: object) -> list[str]:
    """From a script that prints a line of seconds, MB and a count for daskms, and one for the peer."""
    found = [
        re.search(rf"(?m)^{name}.*? ([\d.]+) s +([\d,]+) MB +([\d,]+) ", text)
        for text in [script(*command)]
        for name in ("daskms", peer)
    ]
    cells = [f"{each[1]} s, {int(each[2].replace(',', '')) / 1000:.2f} GB, {each[3]} {unit}" for each in found]
    return [cells[0], f"{peer}: {cells[1]}", f"{float(found[1][1]) / float(found[0][1]):.1f}"]


def kmeans(number: int) -> list[str]:
    cells = script("kmeans", number).splitlines()[-1].strip("| ").split(" | ")
    return [
        f"{cells[4]} ({cells[6]} as a dataframe)<br>{cells[7]} GFLOPS, {cells[8]} of the peak",
        f"scikit-learn: {cells[3]}",
        cells[5],
    ]


def jobs(arguments: argparse.Namespace) -> Iterator[tuple[str, Callable[[], list[str]]]]:
    data, top = arguments.data / "bottomup", arguments.data / "topdown"

    def search(spectra: list, fasta: str, precursor: str, fragment: str, **options: object) -> peers.Job:
        options = {"precursor": precursor, "fragment": fragment, **options}
        return peers.Job(spectra, data / f"fasta/{fasta}.fasta.gz", options, sage_python=arguments.sage_python)

    speed, tenth = (
        search([arguments.speed_run], "human_sp", "10ppm", "20ppm"),
        partial(search, [arguments.tenth], "human_sp"),
    )
    hek = search(sorted(data.glob("hek293_velos_?.mzML.gz")), "human_sp", "20ppm", "40ppm")
    erwinia = partial(search, [data / "erwinia_tmt6.mzML.gz"], "erwinia", **_TMT)
    trap = search([data / "ecoli_1000_iontrap.mgf.gz"], "ecoli_k12", "3Da", "0.5Da", fdr=0.05)
    heavy = tenth("3Da", "0.5Da", variable=["Oxidation@M", "Phospho@STY"])

    def speed_run() -> list[str]:
        automatic, cells = peers.ours(speed._replace(options={})), bottom_up(speed, "Sage")
        ratio = float(re.search(r"([\d.]+) s", cells[1])[1]) / automatic.seconds
        return [f"{cells[0]}<br>`auto`: {automatic}", cells[1], f"{cells[2]}<br>{ratio:.1f}"]

    yield "speed run, 10 ppm, 20 ppm", speed_run
    yield "HEK293, `auto`; peers at 20 ppm, 40 ppm", partial(bottom_up, hek, "Sage X!Tandem", True)
    yield "Erwinia, `auto`; Sage at 50 ppm, 50 ppm", partial(bottom_up, erwinia("50ppm", "50ppm"), "Sage", True)
    yield "ion trap at 5%, `auto`; Comet at 3 Da, 0.5 Da", partial(bottom_up, trap, "Comet", True)
    yield (
        "semi-tryptic Erwinia, 30 ppm",
        partial(bottom_up, erwinia("30ppm", "30ppm", specificity="semi"), "Sage X!Tandem"),
    )
    yield "open Erwinia, -150 to 500 Da", partial(bottom_up, erwinia("-150:500Da", "30ppm"), "Sage")
    yield "open, a tenth of the speed run", partial(bottom_up, tenth("-150:500Da", "20ppm"), "Sage")
    yield "phospho, 3 Da, 0.5 Da, that tenth", partial(bottom_up, heavy, "X!Tandem", settled=32)
    for name, run, fasta, *flags in (
        ("Salmonella", "st_1", "st", "--carbamidomethyl"),
        ("histone H4", "h4_sub", "h4_db"),
    ):
        files = top / f"{run}_ms2.msalign.gz", "--fasta", next(top.rglob(f"{fasta}.fasta*"))
        yield f"top-down, {name}", partial(two_lines, "TopPIC", "matches", "topdown", *files, *flags)
    falcon = "clustering", arguments.speed_run, "--falcon", arguments.falcon, "--eps", 0.1
    yield "clustering the speed run", partial(two_lines, "falcon", "clustered", *falcon)
    for number, shape in enumerate(("2 M points, d=2, k=400", "2 M points, d=8, k=100", "494,080 points, d=34, k=32")):
        yield f"k-means, {shape}", partial(kmeans, number)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for name in ("data", "speed-run", "tenth"):
        parser.add_argument(f"--{name}", type=lambda path: Path(path).absolute(), required=True)
    parser.add_argument("--sage-python", default=sys.executable, help="a Python with sagepy")
    parser.add_argument("--falcon", default="falcon")
    parser.add_argument("--only", nargs="+", default=[""])
    parser.add_argument("--page", type=Path, default=_HERE.parent / "docs/benchmarks.md")
    arguments = parser.parse_args()
    order = dict(jobs(arguments))
    for name, run in order.items():
        if any(word in name for word in arguments.only):
            print(row := f"| {name} | {' | '.join(run())} |", flush=True)
            before, table, after = re.split(r"<!-- /?table -->", arguments.page.read_text())
            rows = {line.split(" | ")[0][2:]: line for line in table.splitlines()} | {name: row}
            lines = ["", f"Measured on {hardware()}.", "", *_HEADER, *(rows[key] for key in order if key in rows), ""]
            arguments.page.write_text(f"{before}<!-- table -->{chr(10).join(lines)}<!-- /table -->{after}")


if __name__ == "__main__":
    main()
