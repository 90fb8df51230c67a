"""Method calls between two of our own processes, over a socket pair that nobody else holds."""

import os
import pickle
import traceback
from multiprocessing.connection import Connection
from typing import Any


class RemoteError(Exception):
    """A defect in the other process. The message is its traceback."""


def inherited_connection(descriptor: str) -> Connection:
    os.set_inheritable(int(descriptor), False)
    return Connection(int(descriptor))


def serve(connection: Connection, target: object, expected: tuple[type[Exception], ...]) -> None:
    """Answer calls until the caller leaves. Exceptions of the `expected` kinds are raised there unchanged."""
    while True:
        try:
            method, args = connection.recv()
        except (EOFError, ConnectionError):
            return
        try:
            answer = pickle.dumps((getattr(target, method)(*args), None))
        except expected as error:
            answer = pickle.dumps((None, error))
        except Exception:
            answer = pickle.dumps((None, RemoteError(traceback.format_exc())))
        connection.send_bytes(answer)


def call(connection: Connection, method: str, *args: object, timeout_s: float | None = None) -> Any:
    """Raises `ConnectionError` if the other process is gone, and `TimeoutError` if it is too slow."""
    try:
        connection.send((method, args))
        if not connection.poll(timeout_s):
            raise TimeoutError(method)
        result, error = connection.recv()
    except EOFError:
        raise ConnectionResetError(method) from None
    if error is not None:
        raise error
    return result
