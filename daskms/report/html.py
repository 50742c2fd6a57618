"""report.html: one offline page, drawn from histograms so that its size does not grow with the run."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daskms.report.charts import Chart, bar_chart, line_chart
from daskms.report.text import NOUNS, basis
from daskms.tables.writing import accepted

_Q_STEP = 0.001
_SCORE_STEP = 0.02
_TOP_PROTEINS = 15


class Report:
    """Tallies each table as it is written."""

    def __init__(self, summary: dict[str, Any]) -> None:
        self._summary, self._fdr, self._matches = summary, summary["fdr"], summary["tables"][0]
        self._tallies: defaultdict[str, Counter[Any]] = defaultdict(Counter)
        self._top: list[dict[str, Any]] = []

    def observer(self, table: str) -> Callable[[pa.Table], None]:
        return partial(self._observe, table)

    def _tally(self, name: str, values: Any) -> None:
        counted = pc.value_counts(values)
        self._tallies[name].update(dict(zip(counted.field(0).to_pylist(), counted.field(1).to_pylist(), strict=True)))

    def _observe(self, table: str, part: pa.Table) -> None:
        decoy, q = part["decoy"].to_numpy(), part["q_value"].to_numpy()
        passed = accepted(self._summary, table, part)
        self._tally(f"{table} q", np.ceil(np.round(q[~decoy] / _Q_STEP, 6)))
        if table == "proteins":
            self._top = part.filter(passed).sort_by([(self._matches, "descending")])[:_TOP_PROTEINS].to_pylist()
        elif table == self._matches:
            score = np.floor(part["score"].to_numpy() / _SCORE_STEP)
            self._tally("targets", score[~decoy])
            self._tally("decoys", score[decoy])
            # Three significant digits bound the number of distinct values, whatever the tolerance.
            ppm = part["ppm_error"].to_numpy()[passed].astype(np.float64)
            step = 10 ** (np.floor(np.log10(abs(ppm).clip(1))) - 2)
            self._tally("ppm", np.rint(ppm / step) * step)
            for name in {"charge", "missed_cleavages", "shift_count", "file"} & set(part.column_names):
                self._tally(name, part[name].filter(passed))

    def render(self, summary: dict[str, Any], config: dict[str, Any]) -> str:
        loader = jinja2.PackageLoader("daskms.report", ".")
        template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template("report.html")
        files = [_File(name, count, self._tallies["file"][name]) for name, count in summary["files"].items()]
        return template.render(
            summary=summary,
            config=config,
            charts=self._charts(),
            files=files,
            top=self._top,
            nouns=NOUNS,
            basis=basis(summary),
        )

    def _charts(self) -> list[Chart]:
        tallies, steps = self._tallies, np.arange(round(max(0.05, min(2 * self._fdr, 1)) / _Q_STEP) + 1)
        curves = {
            name: np.cumsum([tallies[f"{table} q"][n] for n in steps])
            for table, name in ((table, NOUNS[table]) for table in self._summary["tables"])
        }
        scores = {name: {key * _SCORE_STEP: n for key, n in tallies[name].items()} for name in ("targets", "decoys")}
        charts = [
            bar_chart("Scores of the best matches", "score", scores),
            line_chart("Identifications at each FDR", "q-value (%)", 100 * _Q_STEP * steps, curves),
            bar_chart("Precursor error of accepted matches", "ppm", {"": tallies["ppm"]}),
            bar_chart("Charge of accepted matches", "charge", {"": tallies["charge"]}, whole=True),
            bar_chart(
                "Missed cleavages of accepted matches",
                "missed cleavages",
                {"": tallies["missed_cleavages"]},
                whole=True,
            ),
            bar_chart("Unknown shifts in accepted matches", "shifts", {"": tallies["shift_count"]}, whole=True),
        ]
        return [chart for chart in charts if chart]


class _File(NamedTuple):
    name: str
    spectra: int
    identified: int
