"""The progress of a sweep: what is shown, and its form as plain lines."""

import collections
import time
from collections.abc import Callable, Mapping, Sequence

from ncfista_cli.display.text import number, tell
from ncfista_cli.sweeps.job import Heartbeat
from ncfista_cli.sweeps.names import short_labels
from ncfista_cli.sweeps.receipt import FAILED, PENDING, Receipt

_HEARTBEAT_SECONDS = 60.0


def tally(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))


class Board:
    """The sweep writes here. On a terminal another thread reads it, and otherwise each change is a line."""

    def __init__(
        self, names: Sequence[str], done: Mapping[str, Receipt], metric: str | None, quiet: bool
    ) -> None:
        self.labels = dict(zip(names, short_labels(names), strict=True))
        self.metric, self.quiet = metric, quiet
        self.counts = collections.Counter(receipt.status for receipt in done.values())
        self.active: dict[str, Heartbeat | None] = {}
        self.recent: collections.deque[tuple[str, Receipt]] = collections.deque(maxlen=8)
        self.began = time.monotonic()
        self.write: Callable[[str], None] = tell
        self.has_lines = not quiet
        self._heartbeat = self.began + _HEARTBEAT_SECONDS
        self._told: set[str] = set()

    def note(self, message: str) -> None:
        if not self.quiet or message.startswith("warning:"):
            self.write(message)

    def running(self, name: str, heartbeat: Heartbeat | None) -> None:
        self.active[name] = heartbeat
        if self.has_lines and time.monotonic() > self._heartbeat:
            self._heartbeat = time.monotonic() + _HEARTBEAT_SECONDS
            for each, at in self.active.items():
                if at:
                    tell(f"{each}: k={at.k:.0f} v_norm={at.v_norm:.3e} target={at.tolerance:.3e}")

    def ended(self, name: str, receipt: Receipt) -> None:
        self.active.pop(name, None)
        if receipt.status == PENDING:
            return
        self.counts[receipt.status] += 1
        self.recent.append((name, receipt))
        # A missing data file fails every run in the same words, which need saying once.
        if receipt.status == FAILED and receipt.message not in self._told:
            self._told.add(receipt.message)
            self.write(f"error: {name}: {receipt.message}")
        if self.has_lines:
            known = receipt.figures | receipt.metrics
            keys = dict.fromkeys(("objective", "residual", "seconds", self.metric))
            figures = "".join(f" {key}={number(known[key], 6)}" for key in keys if key in known)
            tell(f"[{self.counts.total()}/{len(self.labels)}] {name}: {receipt.status}{figures}")
