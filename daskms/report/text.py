"""The closing summary."""

from typing import Any


def closing_summary(summary: dict[str, Any]) -> str:
    spectra, files = summary["spectra"], len(summary["files"])
    return (
        f"Searched {spectra:,} spectra from {files:,} file{'s' * (files != 1)} "
        f"against {summary['target_proteins']:,} proteins.\n"
        f"At a false discovery rate of {100 * summary['fdr']:g}%:\n"
        f"  {summary['psms']:>9,} spectra identified ({summary['psms'] / spectra:.0%})\n"
        f"  {summary['peptides']:>9,} distinct peptides\n"
        f"  {summary['proteins']:>9,} protein groups"
    )
