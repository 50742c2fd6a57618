"""Timing stages, and telling whoever watches: the terminal, the dashboard, the summary."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

log = logging.getLogger("daskms")


@dataclass
class Stage:
    name: str
    total: int
    started: float = field(default_factory=time.perf_counter)
    seconds: float = 0.0
    done: int = 0
    spectra: int = 0
    #: For a stage of mass windows, each one's `[low mass, high mass, spectra, done]`.
    windows: list[list[float]] = field(default_factory=list)


class Progress:
    def __init__(self, quiet: bool = True) -> None:
        self.stages: list[Stage] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.watchers: list[Callable[[Progress], None]] = []
        self._bars = not quiet and sys.stderr.isatty()
        self._quiet = quiet
        self._running: Stage | None = None

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[Stage]:
        """Time a stage. Work within it calls `expect` and `advance`."""
        self._running = stage = Stage(name, 0)
        self.stages.append(stage)
        with self._bar(stage) if self._bars else contextlib.nullcontext():
            yield stage
            stage.done = stage.total = max(stage.total, 1)
            self._changed(stage)
        self._running = None
        if not self._bars and not self._quiet:
            log.info("%-12s %6.1f s", name, stage.seconds)

    @property
    def current(self) -> str:
        return self._running.name if self._running else "daskms"

    def expect(self, tasks: int) -> None:
        if stage := self._running:
            stage.total += tasks
            self._changed(stage)

    def advance(self, spectra: int = 0) -> None:
        if stage := self._running:
            stage.done += 1
            stage.spectra += spectra
            self._changed(stage)

    def note(self, message: str) -> None:
        self.notes.append(message)
        log.info("%s", message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)
        log.warning("%s", message)

    def summary(self) -> dict[str, Any]:
        seconds: dict[str, float] = {}
        for stage in self.stages:
            seconds[stage.name] = round(seconds.get(stage.name, 0) + stage.seconds, 3)
        return {"seconds": seconds, "notes": list(self.notes), "warnings": list(self.warnings)}

    def _changed(self, stage: Stage) -> None:
        stage.seconds = time.perf_counter() - stage.started
        for watcher in self.watchers:
            watcher(self)

    @contextlib.contextmanager
    def _bar(self, stage: Stage) -> Iterator[None]:
        from rich import console, progress

        columns: list[Any] = ["{task.description:<12}", progress.BarColumn(), progress.TaskProgressColumn()]
        with progress.Progress(*columns, progress.TimeElapsedColumn(), console=console.Console(stderr=True)) as bars:
            task = bars.add_task(stage.name, total=None)
            self.watchers.append(lambda _: bars.update(task, total=stage.total or None, completed=stage.done))
            try:
                yield
            finally:
                self.watchers.pop()
