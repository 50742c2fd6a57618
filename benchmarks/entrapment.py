"""Measure the true error at each stated FDR, with peptides that cannot be in the sample.

    python benchmarks/entrapment.py run.mzML --fasta db.fasta --foreign other.fasta --plot entrapment.png

`beside` adds a shuffled twin of each protein, and the foreign proteome, as targets. `within` puts each twin inside
its own protein, as a second chain. That also tests what favours the proteins found: sibling peptides and
refinement. The estimate is the combined one, N_E (1 + 1/r) / (N_T + N_E), which errs high (Wen et al., 2025).
Each seed shuffles anew, and picks other folds.
"""

import argparse
import logging
import re

import numpy as np
import pandas as pd

import daskms

MODES = {"narrow": {}, "open": {"precursor": "-150:500Da"}, "refined": {"refine": True}}
STATED = np.array([0.0025, 0.005, 0.01, 0.02, 0.03, 0.05])
_MARK = "trap_"


def twin(sequence: str, rng: np.random.Generator) -> str:
    """Each tryptic piece is shuffled up to its last residue, so the twin has the same peptide masses."""
    return re.sub(r"[^KR]+", lambda piece: "".join(rng.permutation(list(piece[0]))), sequence)


def estimates(result: daskms.Result, real: str, ratio: float, within: bool) -> dict[str, list[float]]:
    found = {}
    for level in ("psms", "peptides", "proteins")[: 3 - within]:
        rows = result.tables[level].compute().query(f"not decoy and q_value <= {STATED[-1]}")
        if within:
            trapped = ~rows["sequence"].map({each: each.replace("I", "L") in real for each in set(rows["sequence"])})
        else:
            trapped = rows["proteins"].map(lambda names: all(name.startswith(_MARK) for name in names.split(";")))
        found[level] = [np.nan_to_num(trapped[rows["q_value"] <= fdr].mean()) * (1 + 1 / ratio) for fdr in STATED]
    return found


def plot(table: pd.DataFrame, path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6), layout="constrained")
    axes = iter(figure.subplots(2, len(MODES), sharex=True, sharey=True).ravel())
    for ((kind, mode), rows), panel in zip(table.groupby(["kind", "mode"], sort=False), axes, strict=False):
        panel.plot([0, 5], [0, 5], "--", color="grey")
        for level, own in rows.groupby("level", sort=False):
            mean, margin = own[list(STATED)].mean() * 100, own[list(STATED)].sem() * 196
            panel.plot(100 * STATED, mean, marker=".", label=level.replace("psms", "matches"))
            panel.fill_between(100 * STATED, mean - margin, mean + margin, alpha=0.2)
        panel.set(title=f"{mode}, twins {kind}")
    figure.axes[0].legend()
    figure.supxlabel("stated FDR (%)")
    figure.supylabel("entrapment estimate (%), with 95% intervals")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("spectra", nargs="+")
    parser.add_argument("--fasta", required=True)
    parser.add_argument("--foreign", required=True)
    parser.add_argument("--fixed", action="append")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--modes", nargs="+", choices=MODES, default=list(MODES))
    parser.add_argument("--plot", help="needs matplotlib")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    spectra, rows = daskms.read_spectra(arguments.spectra).compute(), []
    real, foreign = (
        daskms.read_proteins(path).compute()[["accession", "sequence"]] for path in (arguments.fasta, arguments.foreign)
    )
    text, extra = "*".join(real["sequence"]).replace("I", "L"), foreign["sequence"].str.len().sum()
    for seed in range(arguments.seeds):
        twins = real["sequence"].apply(twin, rng=np.random.default_rng(seed))
        traps = pd.concat([real.assign(sequence=twins), foreign])
        databases = {
            "beside": (pd.concat([real, traps.assign(accession=_MARK + traps["accession"])]), 1 + extra / len(text)),
            "within": (real.assign(sequence=real["sequence"] + "*" + twins), 1),
        }
        for kind, (proteins, ratio) in databases.items():
            for mode in arguments.modes:
                result = daskms.search(spectra, proteins, fixed=arguments.fixed, seed=seed, quiet=True, **MODES[mode])
                rows += [
                    [kind, mode, level, *values]
                    for level, values in estimates(result, text, ratio, kind == "within").items()
                ]
    table = pd.DataFrame(rows, columns=["kind", "mode", "level", *STATED])
    at_one = table.groupby(["kind", "mode", "level"], sort=False)[0.01].agg(
        lambda x: f"{x.mean():.2%} ± {1.96 * x.sem():.2%}"
    )
    print(f"At a stated 1%, over {arguments.seeds} seeds:\n{at_one.unstack().to_string()}")
    if arguments.plot:
        plot(table, arguments.plot)


if __name__ == "__main__":
    main()
