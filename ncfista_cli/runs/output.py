"""A run's output directory, and what may be done with the files already in it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ncfista_cli.core.status import Status
from ncfista_cli.errors import InputError
from ncfista_cli.store.atomic import TEMPORARY_SUFFIX
from ncfista_cli.store.checkpoint import CHECKPOINT_NAME, RunIdentity, is_portable, read_identity
from ncfista_cli.store.run_log import RUN_LOG_NAME, read_run_log
from ncfista_cli.store.solution import SOLUTION_NAME
from ncfista_cli.store.versioned import is_format, run_id_of


@dataclass(frozen=True)
class Plan:
    identity: RunIdentity
    from_checkpoint: bool = False
    # The log of a converged run that makes solving again unnecessary.
    finished: dict[str, Any] | None = None


class OutputDirectory:
    """Use it only while holding the directory's lock."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.solution, self.log = path / SOLUTION_NAME, path / RUN_LOG_NAME
        self.checkpoint = path / CHECKPOINT_NAME

    def prepare(self, inputs: set[Path]) -> None:
        """Refuse to overwrite an input, and clear away what a killed job left half-written."""
        for output in (self.solution, self.log, self.checkpoint):
            if output.exists() and any(output.samefile(source) for source in inputs):
                raise InputError(
                    f"{output} is an input of this run and would be overwritten; choose another -o"
                )
            if output.is_dir():
                raise InputError(f"{output} is a directory; remove it, or choose another -o")
            for leftover in self.path.glob(f".{output.name}.*{TEMPORARY_SUFFIX}"):
                leftover.unlink()

    def plan(self, fresh: RunIdentity, *, resume: bool, force: bool) -> Plan:
        try:
            return self._continuation(fresh, resume) or Plan(fresh)
        except InputError as error:
            if not force:
                raise InputError(f"{error}; --force discards it and starts afresh") from None
            self.checkpoint.unlink(missing_ok=True)
            return Plan(fresh)

    def _continuation(self, fresh: RunIdentity, resume: bool) -> Plan | None:
        if self.solution.exists() and not is_format(self.solution, "solution"):
            raise InputError(f"{self.solution} was not written by ncfista")
        converged = self._converged_log()
        if (identity := self.unfinished(resume)) is not None:
            _require_same(identity, fresh, self.checkpoint)
            return Plan(
                replace(fresh, run_id=identity.run_id, threads=identity.threads), from_checkpoint=True
            )
        self.checkpoint.unlink(missing_ok=True)  # The job was killed between converging and removing it.
        if resume and converged is not None:
            solved = converged["fingerprint"]
            if solved == (fresh.portable() if is_portable(solved) else fresh.fingerprint):
                return Plan(replace(fresh, run_id=converged["run_id"]), finished=converged)
        return None

    def unfinished(self, resume: bool) -> RunIdentity | None:
        """The run whose checkpoint is here. It changes nothing, and so needs no lock."""
        if not self.checkpoint.exists():
            return None
        identity, converged = read_identity(self.checkpoint), self._converged_log()
        if converged is not None and converged["run_id"] == identity.run_id:
            return None
        if not resume:
            raise InputError(f"{self.checkpoint} holds an unfinished run; --resume continues it")
        return identity

    def whole_log(self) -> dict[str, Any] | None:
        """The run log, if the solution beside it is the one it describes."""
        if not self.log.exists():
            return None
        log = read_run_log(self.log)
        is_whole = self.solution.exists() and run_id_of(self.solution) == log.get("run_id")
        return log if is_whole else None

    def _converged_log(self) -> dict[str, Any] | None:
        log = self.whole_log()
        return log if log and log["status"] == Status.CONVERGED else None


def _require_same(earlier: RunIdentity, fresh: RunIdentity, checkpoint: Path) -> None:
    saved, present = earlier.fingerprint, fresh.fingerprint
    if is_portable(saved) != is_portable(present):
        saved, present = earlier.portable() or saved, fresh.portable() or present
    if is_portable(present) and not is_portable(saved) and saved.keys() == present.keys():
        raise InputError(
            f"{checkpoint} is from a release whose hashes workers cannot check; "
            "resume it once without them, with --time-limit 1, to bring it up to date"
        )
    for key in sorted(saved.keys() | present.keys()):
        before, now = saved.get(key, "the default"), present.get(key, "the default")
        if before != now:
            is_data = any(str(value).startswith(("sha256:", "checksum:")) for value in (before, now))
            change = "holds other data" if is_data else f"was {before}, and is now {now}"
            change = "gives other features" if key.endswith(".schema") else change
            raise InputError(f"{checkpoint} belongs to another run: {key} {change}")
