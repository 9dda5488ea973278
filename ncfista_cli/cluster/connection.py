"""A client of a running Dask scheduler."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any

import distributed
from distributed.comm.addressing import get_address_host_port

from ncfista_cli.errors import InputError

# Dask's annotations are too partial to check against.
dask_api: Any = distributed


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
