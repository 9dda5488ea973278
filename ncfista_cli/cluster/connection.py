"""A client of a running Dask scheduler."""

import contextlib
import logging
import threading
from collections.abc import Iterator
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host_port

from ncfista_cli.errors import InputError

# Dask's annotations are too partial to check against.
dask_api: Any = distributed
_HEARTBEAT_SECONDS = 1.0


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    # Dask logs a lost scheduler with tracebacks, and we report it in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        # A client that fails on a malformed address takes a minute to close.
        get_address_host_port(address)
        client = dask_api.Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"--scheduler {address}: cannot connect ({error}); start one with `dask scheduler`, "
            "and give its address as tcp://HOST:PORT"
        ) from None
    with contextlib.closing(client):
        yield client


@contextlib.contextmanager
def heartbeat(client: Any) -> Iterator[None]:
    """A scheduler sees no calls to actors, so without a task now and then its idle timeout would end it."""
    has_ended = threading.Event()

    def beat() -> None:
        # A lost scheduler is for the solve to report.
        with contextlib.suppress(Exception):
            while not has_ended.wait(_HEARTBEAT_SECONDS):
                client.submit(int, pure=False)

    threading.Thread(target=beat, name="heartbeat", daemon=True).start()
    try:
        yield
    finally:
        has_ended.set()
