"""Calls a function on the workers of a Dask cluster.

The scheduler sees only bytes, so it need not have rtsdsl. Dask runs again whatever a lost worker took with it.
"""

from __future__ import annotations

import functools
import hashlib
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn

from rtsdsl._version import VERSION
from rtsdsl.base.errors import RtsdslError, printable
from rtsdsl.base.progress import Progress

# In seconds.
CONNECT_TIMEOUT = 5.0
WORKER_TIMEOUT = 60.0
_POLL = 1.0


class ClusterCaller:
    """Starts calls of one function on a cluster, and turns Dask's failures into errors for the user."""

    def __init__(self, client: Any, address: str, function: Callable[..., Any], progress: Progress) -> None:
        import cloudpickle

        def call(payload: bytes, build: str, arguments: bytes) -> bytes | str:
            """Nested, so that it travels by value and can say what a worker lacks."""
            import importlib

            try:
                cluster = importlib.import_module("rtsdsl.simulation._cluster")
                return cluster.answer(payload, arguments) if cluster.build() == build else "has another rtsdsl"
            except ImportError as error:
                return f"cannot import {error.name}"

        self._client, self._address, self._progress, self._call = client, address, progress, call
        # A task's result, and not scattered data, since only that can be made again after a loss.
        self._payload = client.submit(bytes, cloudpickle.dumps(function), pure=False)
        self._threads, self._counted_at = 0, -_POLL

    def threads(self) -> int:
        """Count the threads of all workers, which may come and go."""
        if time.monotonic() - self._counted_at >= _POLL:
            with self._errors():
                self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return self._threads

    def start(self, arguments: tuple[Any, ...]) -> Callable[[], Any]:
        with self._errors():
            future = self._client.submit(self._call, self._payload, build(), pickle.dumps(arguments), pure=False)
        return functools.partial(self._result, future)

    def _result(self, future: Any) -> Any:
        idle = 0.0
        while (reply := self._reply(future)) is None:
            idle = 0 if self.threads() else idle + _POLL
            if idle == _POLL:
                self._progress.note(f"The cluster has no workers. Waiting {WORKER_TIMEOUT:g} s for one.")
            if idle >= WORKER_TIMEOUT:
                _fail(self._address, "the cluster has no workers", f"start one: dask worker {self._address}")
        if isinstance(reply, str):
            _fail(self._address, f"a worker {reply}", f"install this very rtsdsl ({VERSION}) on every worker")
        result = pickle.loads(reply)
        if isinstance(result, RtsdslError):
            raise result
        return result

    def _reply(self, future: Any) -> bytes | str | None:
        with self._errors():
            try:
                return future.result(_POLL)
            except TimeoutError:
                return None

    @contextmanager
    def _errors(self) -> Iterator[None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            yield
        except KilledWorker:
            _fail(self._address, "several workers died on the same runs", "give them more memory, or take shorter runs")
        except (CancelledError, ClosedClientError, OSError):
            _fail(self._address, "the connection to the cluster was lost", "start its scheduler again")


@contextmanager
def connected(address: str, function: Callable[..., Any], progress: Progress) -> Iterator[ClusterCaller]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise RtsdslError("--cluster needs Dask, which is not installed\n  pip install 'rtsdsl[cluster]'") from None
    remedy = "give the address of a running Dask scheduler, as in tcp://HOST:8786"
    try:  # Dask's client prints a traceback of its own for what is no address
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        _fail(address, "this is not an address", remedy)
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except OSError:
        _fail(address, f"no scheduler answered within {CONNECT_TIMEOUT:g} s", remedy)
    except (TypeError, RuntimeError) as error:  # TLS that is not set up
        _fail(address, f"cannot connect: {printable(str(error))}", remedy)
    with client:
        yield ClusterCaller(client, address, function, progress)


def _fail(address: str, cause: str, remedy: str) -> NoReturn:
    raise RtsdslError(f"--cluster {printable(address)}: {cause}\n  {printable(remedy)}") from None


@functools.cache
def build() -> str:
    """Hash the package's sources. A worker with any others could give different results."""
    package = Path(__file__).parent.parent
    files = sorted(package.rglob("*.py"), key=lambda path: path.relative_to(package).parts)
    return hashlib.sha256("".join(path.read_text(encoding="utf-8") for path in files).encode()).hexdigest()


_function_of = functools.lru_cache(maxsize=2)(pickle.loads)


def answer(payload: bytes, arguments: bytes) -> bytes:
    """Make one call on a worker. A fault in the user's model is an answer too."""
    try:
        return pickle.dumps(_function_of(payload)(*pickle.loads(arguments)))
    except RtsdslError as error:
        return pickle.dumps(error)
