"""How many threads the BLAS may use."""

import contextlib
import math
import os
import socket
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from ncfista_cli.runs.cpu_load import LOAD

_CGROUP_ROOT = Path("/sys/fs/cgroup")
# Of Slurm (two), SGE, PBS Pro, Torque and LSF.
_JOB_LIMITS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NSLOTS",
    "NCPUS",
    "PBS_NUM_PPN",
    "LSB_DJOB_NUMPROC",
)
_PROCESS_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
# Below this many numbers, waking a second thread costs more than it saves.
_SMALL_PROBLEM = 100_000


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroup_quotas() -> Iterator[int]:
    groups = [line.split(":", 2)[-1].lstrip("/") for line in _words(Path("/proc/self/cgroup"))]
    folders = {folder for group in ["", *groups] for folder in (Path(group), *Path(group).parents)}
    for folder in folders:
        version_1 = _CGROUP_ROOT / "cpu" / folder
        for quota in (
            _words(_CGROUP_ROOT / folder / "cpu.max"),
            _words(version_1 / "cpu.cfs_quota_us") + _words(version_1 / "cpu.cfs_period_us"),
        ):
            if len(quota) == 2 and all(word.isdecimal() for word in quota):
                yield math.ceil(int(quota[0]) / int(quota[1]))


def _lsf_slots() -> Iterator[int]:
    """This host's part of a job that may span several. The variable reads `hostA 4 hostB 2`."""
    words, here = os.environ.get("LSB_MCPU_HOSTS", "").split(), socket.gethostname().partition(".")[0]
    pairs = zip(words[::2], words[1::2], strict=False)
    yield sum(int(slots) for host, slots in pairs if host.partition(".")[0] == here and slots.isdecimal())


def _least(limits: list[int], variables: Iterable[str]) -> int:
    declared = (os.environ.get(name, "") for name in variables)
    return min(limit for limit in (*limits, *map(int, filter(str.isdecimal, declared))) if limit > 0)


def _visible_cpus() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def job_cpus() -> int:
    """The least of the affinity mask, the cgroup's quota, and what the scheduler declares."""
    return _least([_visible_cpus(), *_cgroup_quotas(), *_lsf_slots()], _JOB_LIMITS)


def allocated_cpus(is_users: Callable[[str], bool] = lambda variable: True) -> int:
    """What one process may use: the job's CPUs, unless the user declares fewer threads."""
    return _least([job_cpus()], filter(is_users, _PROCESS_LIMITS))


def _free_cpus() -> int:
    """An equal share with each busy process, since a BLAS is very slow if its threads wait for a core.

    A job that was granted only some of the cores that it sees has those to itself.
    """
    allocated, visible = allocated_cpus(), _visible_cpus()
    return allocated if job_cpus() < visible else min(allocated, max(visible // (1 + LOAD.busy_cores()), 1))


def thread_count(requested: int | None, numbers: int, share: int | None = None) -> int:
    """The threads for a problem of this many numbers: its `share` of the CPUs, or else the free ones."""
    if requested is not None:
        return requested
    return 1 if numbers < _SMALL_PROBLEM else share or _free_cpus()


@contextlib.contextmanager
def blas_threads(count: int) -> Iterator[list[dict[str, Any]]]:
    """Set the threads of every loaded BLAS and of our sparse kernels, and yield each BLAS's description."""
    from threadpoolctl import ThreadpoolController

    from ncfista_cli.linalg.parallel import kernel_threads

    controller = ThreadpoolController()
    with kernel_threads(count, controller):
        keys = ("internal_api", "version", "architecture", "num_threads")
        # Other pools, such as that of scipy's Matrix Market reader, describe themselves with more than text.
        pools = controller.select(user_api="blas").info()
        yield [{key: pool.get(key) for key in keys} for pool in pools]
