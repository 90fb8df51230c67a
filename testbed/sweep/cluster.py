"""Hands points to the user's Dask scheduler."""

import io
import logging
import socket
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from hashlib import sha256
from queue import Empty, SimpleQueue
from typing import Any
from zipfile import ZipFile

from distributed import Client, Future, KilledWorker

from solvers.loading import loaded
from testbed import inputs
from testbed.errors import InputError
from testbed.results import folders
from testbed.scenario import resolved_toml
from testbed.sweep.inputs import pack
from testbed.sweep.points import Point
from testbed.sweep.remote import Outpost, do_remotely
from testbed.sweep.store import Done, Store

log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10
_QUIET_S = 5
#: The sweep reports what goes wrong with a point, and Dask's own account is a page of traceback.
_DASK_LOGS = ("distributed", "tornado")


def on_scheduler(points: Sequence[Point], store: Store, done: Done, address: str) -> None:
    def receive(point: Point, answer: tuple[str | None, bytes]) -> None:
        error, archive = answer
        folder = store.begin(point)
        with ZipFile(io.BytesIO(archive)) as zipped:
            zipped.extractall(folder)
        if point.inputs and not error and not point.task.window:
            # The worker wrote the paths of its own copies.
            text = resolved_toml(point.task.draft.scenario(), point.task.strategy)
            (folder / folders.SCENARIO).write_text(text, encoding="utf-8")
            inputs.record_paths(folder, {".".join(each.key): each.path for each in point.inputs})
        done(point, error)

    outpost = Outpost(pack({each for point in points for each in point.inputs}), loaded())
    # Resuming replaces the outpost that a killed sweep left.
    name = "cachebed-" + sha256(repr((socket.gethostname(), store.out.resolve())).encode()).hexdigest()[:16]
    with _dask_quiet(), _connect(address) as client:
        try:
            _register(client, outpost, name)
            calls = [
                (name, point.task, {each.key: (each.copy / each.pattern).as_posix() for each in point.inputs})
                for point in points
            ]
            _gather(client, do_remotely, points, calls, receive, done)
        finally:
            if client.status == "running":
                with suppress(OSError, ValueError, KeyError):
                    client.unregister_worker_plugin(name)


def _connect(address: str) -> Client:
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError:
        raise ConnectionError(
            f"no Dask scheduler answered at {address} within {_CONNECT_TIMEOUT_S} s. "
            "Start one with `dask scheduler`, and give the address that it prints."
        ) from None


def _register(client: Client, outpost: Outpost, name: str) -> None:
    try:
        client.register_plugin(outpost, name=name)
    except Exception as error:
        raise ConnectionError(
            f"the workers could not take the sweep: {type(error).__name__}: {error}. "
            "The scheduler and every worker need this version of cachebed[sweep]."
        ) from None


def _gather(
    client: Client,
    function: Callable[..., Any],
    points: Sequence[Point],
    calls: Sequence[tuple[Any, ...]],
    receive: Callable[[Point, Any], None],
    fail: Done,
) -> None:
    """Call `function` for each point, and pass each answer on as it comes."""
    ended: SimpleQueue[Future[Any]] = SimpleQueue()
    run = uuid.uuid4().hex
    waiting: dict[Future[Any], Point] = {}
    try:
        for index, (point, call) in enumerate(zip(points, calls, strict=True)):
            future = client.submit(function, *call, key=(f"point-{run}", index), priority=-index)
            future.add_done_callback(ended.put)
            waiting[future] = point
        while waiting:
            future = _next(client, ended)
            point = waiting.pop(future)
            try:
                answer = future.result()
            except CancelledError:
                raise ConnectionError(
                    "the scheduler went away, or cancelled the sweep. Resume to go on."
                ) from None
            except KilledWorker:
                fail(point, "every Dask worker that tried it died")
            except Exception as error:
                fail(point, f"{type(error).__name__}: {error}")
            else:
                receive(point, answer)
            future.release()
    finally:
        if waiting and client.status == "running":
            with suppress(OSError):
                client.cancel(list(waiting))


def _next(client: Client, ended: "SimpleQueue[Future[Any]]") -> "Future[Any]":
    told = False
    while True:
        with suppress(Empty):
            return ended.get(timeout=_QUIET_S)
        if client.status != "running":
            raise ConnectionError("the scheduler went away. Resume to go on.")
        if not told and not client.nthreads():
            log.warning("The scheduler has no workers. Waiting for one: start it with `dask worker ADDRESS`.")
            told = True


@contextmanager
def _dask_quiet() -> Iterator[None]:
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(_DASK_LOGS)]
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
