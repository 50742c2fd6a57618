"""The bottom-up workflow."""

from pathlib import Path
from typing import Any

from daskms.bottomup import advice, rollup
from daskms.bottomup.activation import with_activations
from daskms.bottomup.dictionary import build_dictionary
from daskms.bottomup.matching import Matcher
from daskms.bottomup.psms import psm_table, rescore
from daskms.bottomup.queries import prepare_queries
from daskms.bottomup.scoring import MATCHES
from daskms.bottomup.settings import SearchSettings
from daskms.kernels.layout import TICKS_PER_DA
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import from_calls, to_frame
from daskms.runtime.runner import Runner
from daskms.tables.proteins import protein_table, target_database
from daskms.tables.spectra import Records
from daskms.tables.windowed import score_windows


def run_search(
    runner: Runner, spectra: Records, proteins: Any, settings: SearchSettings, windows: int | None, work: Path | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Identify each spectrum, and control the FDR of matches, peptides and proteins.

    Returns the tables and the summary. Finished windows are saved in `work`, and found there again.
    """
    progress = runner.progress
    with progress.stage("digest"):
        database, targets = target_database(protein_table(proteins), settings.decoy_prefix, progress)
        descriptions = targets["description"].combine_chunks()
        shared = runner.share(database)
        dictionary, forms = build_dictionary(runner, database, shared, settings)
    with progress.stage("read"):
        prepared = prepare_queries(runner, spectra.frame, settings)
    prepared.announce(progress)
    if dictionary.ambiguous:
        progress.note(f"Left out {dictionary.ambiguous:,} peptides that hold B, X or Z.")

    matcher, queries = Matcher(runner, dictionary, forms, shared, settings), prepared.frame
    if prepared.undeclared.any():
        with progress.stage("activation"):
            queries = with_activations(prepared, matcher)
    checkpoints = (
        Checkpoints(work, settings.written() | {"fdr": None}, windows, database.token, prepared.digest)
        if work
        else None
    )
    plan = matcher.windows(prepared.histogram, windows, checkpoints)
    matches = score_windows(runner, queries, plan, matcher.score, MATCHES, checkpoints, TICKS_PER_DA)
    runs, count = prepared.runs, int(prepared.spectra.sum())
    inputs = prepared.summary() | {"target_proteins": len(descriptions), "ambiguous_peptides": dictionary.ambiguous}
    del prepared, queries, matcher, dictionary  # frees their memory and spill files

    with progress.stage("rescore"):
        psms = rescore(runner, matches, runs, count)
    with progress.stage("proteins"):
        peptides = rollup.best_peptides(runner, psms, min(count, 2 * int(forms.sum())), settings.fdr)
        groups = rollup.protein_table(runner, peptides, database, descriptions, settings.fdr)
    tables = {
        "psms": psm_table(psms, runs, shared, settings),
        "peptides": rollup.peptide_table(peptides, shared),
        "proteins": from_calls("proteins", to_frame, [(groups,)], to_frame(groups[:0])),
    }
    counts = {"psms": psms.rates.accepted(settings.fdr), "peptides": peptides.rates.accepted(settings.fdr)}
    counts["proteins"] = int((~groups["decoy"].to_numpy() & (groups["q_value"].to_numpy() <= settings.fdr)).sum())
    advice.on_results(count, counts, psms, settings, progress)
    return tables, inputs | counts | {"fdr": settings.fdr, "pairs": psms.pairs, "rescored": psms.rescored}
