"""The closing summary."""

from typing import Any

NOUNS = {
    "psms": "matches",
    "prsms": "matches",
    "peptides": "peptides",
    "proteoforms": "proteoforms",
    "proteins": "proteins",
}


def basis(summary: dict[str, Any]) -> str:
    """By what the counts were accepted."""
    fdr, small = f"a false discovery rate of {100 * summary['fdr']:g}%", summary.get("accepted_by_evalue")
    if not small:
        return f"At {fdr}"
    evalue = f"an E-value of at most {summary['evalue']:g}"
    return (
        f"At {evalue}"
        if len(small) == len(summary["tables"])
        else f"At {fdr} ({' and '.join(map(NOUNS.__getitem__, small))}: {evalue})"
    )


def closing_summary(summary: dict[str, Any]) -> str:
    spectra, files, (matches, forms, _) = summary["spectra"], len(summary["files"]), summary["tables"]
    return (
        f"Searched {spectra:,} spectra from {files:,} file{'s' * (files != 1)} "
        f"against {summary['target_proteins']:,} proteins.\n"
        f"{basis(summary)}:\n"
        f"  {summary[matches]:>9,} spectra identified ({summary[matches] / spectra:.0%})\n"
        f"  {summary[forms]:>9,} distinct {NOUNS[forms]}\n"
        f"  {summary['proteins']:>9,} protein groups"
    )
