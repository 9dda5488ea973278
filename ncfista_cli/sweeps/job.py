"""What a sweep and its workers say to each other."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Protocol

from ncfista_cli.errors import InputError
from ncfista_cli.store.atomic import make_directory
from ncfista_cli.sweeps.names import digest
from ncfista_cli.sweeps.plan import Run
from ncfista_cli.sweeps.receipt import FAILED, NOT_RUN, Receipt, read_receipt


@dataclass(frozen=True)
class Shared:
    """What all runs of a sweep have in common. Paths are absolute, as workers start anywhere."""

    directory: Path
    plugins: tuple[Path, ...]
    plugin_code: str
    threads: int | None
    checkpoint_every: float
    force: bool


def plugin_code(files: Iterable[Path]) -> str:
    try:
        return digest(sorted(path.read_bytes().hex() for path in files))
    except OSError as error:
        raise InputError(f"--plugin {error.filename}: cannot be read: {error.strerror}") from None


@dataclass(frozen=True)
class Job:
    run: Run
    shared: Shared

    @property
    def directory(self) -> Path:
        return self.shared.directory / self.run.name

    def standing(self) -> Receipt:
        """The receipt on disk, if it speaks of these settings and these data."""
        receipt = read_receipt(self.directory)
        return (
            receipt if receipt and receipt.is_current(self.run.request, self.shared.plugin_code) else NOT_RUN
        )

    def fail(self, message: str, exit_code: int) -> Receipt:
        """Record a failure where other shards find it."""
        earlier = read_receipt(self.directory)
        # The files in the directory still come from the earlier plugin code, and the next try must know it.
        plugins = earlier.plugins if earlier else self.shared.plugin_code
        receipt = Receipt(FAILED, exit_code, message, request=self.run.request, plugins=plugins)
        with contextlib.suppress(InputError):
            make_directory(self.directory)
            receipt.write(self.directory)
        return receipt

    def fail_as_killer(self) -> Receipt:
        return self.fail("its worker died each time it ran; if memory ran out, run fewer at once", 1)


class Heartbeat(NamedTuple):
    """Where a running solve stands."""

    k: float
    v_norm: float
    tolerance: float
    objective: float


# A worker's line to its sweep. It is called with None until the first iteration, and answers whether to stop.
Link = Callable[[Heartbeat | None], bool]


class Watcher(Protocol):
    """The sweep, as seen by whatever runs its jobs."""

    def running(self, job: Job, heartbeat: Heartbeat | None) -> None: ...

    def ended(self, job: Job, receipt: Receipt) -> None: ...

    def note(self, message: str) -> None: ...

    def should_stop(self) -> bool:
        """To be asked several times a second."""
