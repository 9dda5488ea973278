"""How busy other processes keep this one's cores. Only Linux tells."""

import os
import time
from pathlib import Path
from typing import NamedTuple

# Seconds. The kernel counts in ticks of 10 ms, so a shorter time tells too little.
_SHORTEST = 0.1


class _Reading(NamedTuple):
    clock: float
    # The CPU time that other processes have had on our cores, give or take a constant.
    others: float


def _read() -> _Reading | None:
    try:
        lines = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
        ours = {f"cpu{core}" for core in os.sched_getaffinity(0)}
        # The first three columns are user, nice and system time.
        ticks = sum(int(count) for words in lines if words[0] in ours for count in words[1:4])
    except (OSError, AttributeError, ValueError):
        return None
    return _Reading(time.monotonic(), ticks / os.sysconf("SC_CLK_TCK") - time.process_time())


class Load:
    """It watches from when it is made, so that the time of starting up serves for a reading."""

    def __init__(self) -> None:
        self._earlier, self._busy = _read(), 0

    def busy_cores(self) -> int:
        """How many cores other processes have kept busy since the last call."""
        earlier, now = self._earlier, _read()
        if earlier is not None and now is not None and now.clock - earlier.clock >= _SHORTEST:
            self._busy = max(round((now.others - earlier.others) / (now.clock - earlier.clock)), 0)
            self._earlier = now
        return self._busy


LOAD = Load()
