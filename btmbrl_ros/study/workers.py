"""Runs jobs side by side: on this machine's cores, or on a Dask cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent import futures
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from btmbrl_ros.errors import InputError, require
from btmbrl_ros.support.process import limit_threads

T = TypeVar('T')
_CONNECT_SECONDS = 10


class WorkerError(OSError):
    """A worker or the scheduler was lost."""


def on_cores(
    jobs: Sequence[Callable[[], T]], processes: int | None = None
) -> Generator[tuple[int, T], None, None]:
    """Yield the index and result of each job as it ends. Closing the generator ends the workers."""
    processes = min(processes or _cores(), len(jobs))
    if processes <= 1:
        yield from ((index, job()) for index, job in enumerate(jobs))
        return
    limit_threads()
    context = multiprocessing.get_context('spawn')
    lifeline, held = context.Pipe(duplex=False)
    pool = futures.ProcessPoolExecutor(processes, context, _watch, (lifeline,))
    try:
        # Workers inherit the mask, so Ctrl-C reaches this process alone, even while they start.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            indices = {pool.submit(job): index for index, job in enumerate(jobs)}
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
        for future in futures.as_completed(indices):
            yield indices[future], future.result()
    except futures.BrokenExecutor:
        raise WorkerError('a worker process died, perhaps for lack of memory') from None
    finally:
        held.close()
        pool.shutdown()
        lifeline.close()


def connect(address: str) -> Any:
    """Return a client of the Dask scheduler at `address`."""
    distributed = require('distributed', 'dask')
    try:
        distributed.comm.get_address_host_port(
            address
        )  # A client that fails on this hangs at exit.
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f'--scheduler: cannot connect to {address}: {error}') from None


def on_cluster(
    jobs: Sequence[Callable[[], T]], client: Any
) -> Generator[tuple[int, T], None, None]:
    """Like `on_cores`, on the workers of a Dask client, which need this package installed."""
    pending = [client.submit(job, pure=False) for job in jobs]
    indices = {future.key: index for index, future in enumerate(pending)}
    try:
        for future in require('distributed', 'dask').as_completed(pending, loop=client.loop):
            try:
                result = future.result()
            except (Exception, futures.CancelledError) as error:
                raise WorkerError(f'the cluster lost a run: {error!r:.300}') from None
            yield indices[future.key], result
    finally:
        for future in pending:
            future.release()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, 'sched_getaffinity') else os.cpu_count() or 1


def _watch(lifeline: Connection) -> None:
    """End this worker, in mid-job too, once the parent closes the pipe or dies."""

    def wait() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(0)

    os.dup2(2, 1)  # What a user's model prints must not get into the parent's JSON.
    threading.Thread(target=wait, daemon=True).start()
