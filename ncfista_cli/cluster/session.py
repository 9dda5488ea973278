"""The workers of one command, from the first contact to the end."""

import contextlib
from collections.abc import Callable, Iterator

from dask.utils import parse_bytes

from ncfista_cli.cluster.actors import Actors, Supply
from ncfista_cli.cluster.connection import connected, heartbeat
from ncfista_cli.cluster.piece_cache import DATA_SHARE
from ncfista_cli.cluster.pool import Pool
from ncfista_cli.specs.cluster import ClusterSpec


@contextlib.contextmanager
def pool_at(
    where: str | ClusterSpec, threads: int | None, note: Callable[[str], None], stop: Callable[[bool], None]
) -> Iterator[Pool]:
    """`where` is the address of a scheduler, or the batch jobs to start. `threads` is of each worker."""
    with contextlib.ExitStack() as stack:
        supply = None
        if isinstance(where, ClusterSpec):
            from ncfista_cli.cluster.jobqueue import batch_jobs

            spec, threads = where, threads or where.cores_per_run
            where, upkeep = stack.enter_context(batch_jobs(spec, spec.jobs, note))
            room = DATA_SHARE * spec.jobs * parse_bytes(spec.memory)
            supply = Supply(spec.jobs * spec.workers_per_job, room, upkeep)
        client = stack.enter_context(connected(where))
        stack.enter_context(heartbeat(client))
        link = Actors(client, threads, note, stop, supply)
        link.gather()
        if count := len(link.rooms()):
            note(f"on {count} worker{'s' * (count > 1)} of the Dask scheduler at {where}")
        yield Pool(link, note)
