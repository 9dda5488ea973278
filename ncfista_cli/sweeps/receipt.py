"""receipt.json: how a run ended, and from what.

It lets a sweep skip and summarise a run by looking at file stamps, without loading its data or its history.
"""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ncfista_cli.store.atomic import write_text
from ncfista_cli.store.run_log import to_json

RECEIPT_NAME = "receipt.json"
RECEIPT_VERSION = 1
# The statuses that a sweep adds to those of a solve.
FAILED, PENDING = "failed", "pending"

Stamps = dict[str, list[int] | None]


def stamps_of(paths: Iterable[Path | str]) -> Stamps:
    """A file cannot change without its ctime changing, whatever is done to its mtime."""

    def stamp(path: Path | str) -> list[int] | None:
        try:
            stat = os.stat(path)
        except OSError:
            return None
        return [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]

    return {str(path): stamp(path) for path in paths}


@dataclass(frozen=True)
class Receipt:
    status: str
    exit_code: int
    message: str = ""
    figures: dict[str, Any] = field(default_factory=dict)
    metrics: dict[str, Any] = field(default_factory=dict)
    request: str = ""
    # A hash of the code of the --plugin files.
    plugins: str = ""
    stamps: Stamps = field(default_factory=dict)
    # Whether the objective is one that its model maximises.
    maximises: bool = False

    @property
    def is_final(self) -> bool:
        """Whether running the sweep again would leave this run as it is."""
        return self.status not in (FAILED, PENDING, "interrupted")

    def is_current(self, request: str, plugins: str) -> bool:
        return (self.request, self.plugins) == (request, plugins) and stamps_of(self.stamps) == self.stamps

    def write(self, directory: Path) -> None:
        write_text(directory / RECEIPT_NAME, to_json({"version": RECEIPT_VERSION, **asdict(self)}) + "\n")


NOT_RUN = Receipt(PENDING, 0)


def read_receipt(directory: Path) -> Receipt | None:
    """None for one that cannot be read, which costs only the slower check of the run itself."""
    try:
        fields = json.loads((directory / RECEIPT_NAME).read_bytes())
        return Receipt(**fields) if fields.pop("version") == RECEIPT_VERSION else None
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return None
