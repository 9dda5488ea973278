"""Where a command keeps the data of its problem: here, or spread over Dask workers."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ncfista_cli.errors import ClusterError, InputError, require_extra

if TYPE_CHECKING:
    from ncfista_cli.runs.instance import Instance
    from ncfista_cli.runs.signals import StopSignals


@dataclass
class Placement:
    scheduler: str | None
    local: bool
    allow_commands: bool
    threads: int | None = None
    quiet: bool = False
    # It may refuse the command, which is better done before a wait in the queue than after.
    precheck: Callable[[], object] = lambda: None
    # Set while there are workers, so that a signal leaves time to cancel their jobs.
    signals: "StopSignals | None" = None
    # Whether something else answers a signal, provided that the workers go on.
    is_solving: bool = False

    @contextlib.contextmanager
    def loaded(
        self, path: Path, plugins: list[Path] | None, overrides: dict[str, Any], earlier: Path | None
    ) -> Iterator["Instance"]:
        """`earlier` is the run that is resumed or verified."""
        from ncfista_cli.plugins import load_plugins
        from ncfista_cli.runs.instance import instance_of
        from ncfista_cli.runs.problem_file import load_problem_file
        from ncfista_cli.runs.signals import StopSignals

        if self.scheduler is not None and self.local:
            raise InputError("give either --scheduler or --local")
        load_plugins(plugins or [])
        spec = load_problem_file(path, overrides)
        where = self.scheduler if self.scheduler is not None or self.local else spec.cluster
        if where is None:
            yield instance_of(path, spec, earlier=earlier)
            return
        option = "--scheduler" if isinstance(where, str) else "`cluster`"
        if not spec.problem.spread_keys:
            raise InputError(
                f"{path}: only regression, nmf and matrix_completion can be spread over workers; "
                f"leave out {option}"
            )
        require_extra(
            "cluster", option, "distributed", *([] if isinstance(where, str) else ["dask_jobqueue"])
        )
        if not (isinstance(where, str) or self.allow_commands):
            where.refuse_commands(path)
        self.precheck()
        from ncfista_cli.cluster.session import pool_at

        with StopSignals() as self.signals, pool_at(where, self.threads, self._note, self._stop) as pool:
            instance = instance_of(path, spec, pool, earlier)
            self._stop(True)
            yield instance

    def _note(self, text: str) -> None:
        from ncfista_cli.display.text import tell

        if not self.quiet or text.startswith("warning"):
            tell(text)

    def _stop(self, is_stuck: bool) -> None:
        if self.signals and self.signals.received and (is_stuck or not self.is_solving):
            raise ClusterError("interrupted while waiting for the workers", 128 + self.signals.received)
