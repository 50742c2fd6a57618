"""The bottom-up workflow."""

import hashlib
from pathlib import Path
from typing import Any

import daskms
from daskms.bottomup import advice, rollup
from daskms.bottomup.activation import with_activations
from daskms.bottomup.dictionary import build_dictionary
from daskms.bottomup.matching import Matcher
from daskms.bottomup.psms import psm_table, rescore
from daskms.bottomup.queries import prepare_queries
from daskms.bottomup.settings import SearchSettings
from daskms.runtime.checkpoints import Checkpoints
from daskms.runtime.frames import from_calls, to_frame
from daskms.runtime.runner import Runner
from daskms.tables.proteins import protein_table, target_database
from daskms.tables.spectra import Records


def run_search(
    runner: Runner, spectra: Records, proteins: Any, settings: SearchSettings, windows: int | None, work: Path | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Identify each spectrum, and control the FDR of matches, peptides and proteins.

    Returns the tables and the summary. Finished windows are saved in `work`, and found there again.
    """
    progress = runner.progress
    with progress.stage("digest"):
        database, descriptions = target_database(protein_table(proteins), settings.decoy_prefix, progress)
        shared = runner.share(database)
        dictionary, forms = build_dictionary(runner, database, shared, settings)
    with progress.stage("read"):
        prepared = prepare_queries(runner, spectra.frame, settings)
    advice.on_inputs(prepared, dictionary, progress)

    matcher, queries = Matcher(runner, dictionary, forms, shared, settings), prepared.frame
    if prepared.undeclared.any():
        with progress.stage("activation"):
            queries = with_activations(prepared, matcher)
    checkpoints = work and Checkpoints(work, _fingerprint(settings, windows, database.token, prepared.digest))
    matches = matcher.match(queries, matcher.windows(prepared.histogram, windows, checkpoints), checkpoints)
    runs, count = prepared.runs, int(prepared.spectra.sum())
    inputs = {"spectra": count, "skipped": prepared.skipped, "bad_files": prepared.bad_files}
    inputs |= {"files": dict(zip(runs.files, prepared.spectra.tolist(), strict=True))}
    inputs |= {"target_proteins": len(descriptions), "ambiguous_peptides": dictionary.ambiguous}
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


def _fingerprint(settings: SearchSettings, *inputs: Any) -> str:
    """Everything that a window's matches depend on. Spectra and proteins enter by their content."""
    package = Path(daskms.__file__).parent
    digest = hashlib.sha256(repr([settings.written() | {"fdr": None}, *inputs]).encode())
    for source in sorted(package.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:32]
