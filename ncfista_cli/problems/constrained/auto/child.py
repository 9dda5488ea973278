"""A call in a process of its own, for work that can be neither interrupted nor watched."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ncfista_cli.core.processes import end_with_parent, signals_held

T = TypeVar("T")

# Seconds. The waits grow with the age of the process, so that they never use up a run's iterations.
_SHORTEST_WAIT, _LONGEST_WAIT = 0.25, 9.0


class Child(Generic[T]):
    """The process ends with this object. Signals are for the run, which must not take one for a failure."""

    def __init__(self, function: Callable[..., T], *arguments: Any) -> None:
        with tempfile.TemporaryFile() as file:
            pickle.dump((function, arguments), file)
            file.seek(0)
            with signals_held():
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"import {__name__} as child; child.serve({os.getpid()})"],
                    stdin=file,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                )
                weakref.finalize(self, _end, self.process)
        self._began = time.monotonic()

    def result(self) -> T | None:
        """None if it has not come after a short wait. Raises ChildProcessError if it never will."""
        wait = min(_SHORTEST_WAIT + 0.01 * (time.monotonic() - self._began), _LONGEST_WAIT)
        try:
            answer = self.process.communicate(timeout=wait)[0]
        except subprocess.TimeoutExpired:
            return None
        if self.process.returncode:
            raise ChildProcessError
        result: T = pickle.loads(answer)
        return result


def _end(process: "subprocess.Popen[bytes]") -> None:
    with process:
        process.kill()


def serve(parent: int) -> None:
    end_with_parent(parent)
    function, arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(function(*arguments), sys.stdout.buffer)
