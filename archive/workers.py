"""Running pure functions here, or on a Dask cluster.

Tasks compute and read. Only the process that hands them out writes to the archive, in their order,
so a task that is run twice stores nothing twice, and the result is the serial one.
"""

import logging
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

from archive.errors import LimbaseError, UsageError

T = TypeVar("T")
R = TypeVar("R")

_client: ContextVar[Any] = ContextVar("client", default=None)
_on_this_thread = threading.local()
_CONNECT_S = 30
# By Dask's default each array goes back to the system, which costs all that a second worker gains.
_WORKER_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": 2**28,
    "MALLOC_MMAP_THRESHOLD_": 2**25,
    **{f"{library}_NUM_THREADS": 1 for library in ("OMP", "MKL", "OPENBLAS")},
}


@contextmanager
def using_workers(workers: int | None = None, scheduler: str | None = None) -> Iterator[None]:
    if workers is not None and (scheduler or workers < 1):
        raise UsageError("Give either --workers, of 1 or more, or --scheduler.")
    if (workers or 1) == 1 and not scheduler:
        yield
        return
    try:
        import distributed
        from dask import config
    except ImportError:
        raise LimbaseError("Workers need Dask: install limbase with its `cluster` extra.") from None
    dask: Any = distributed
    with ExitStack() as stack:
        stack.enter_context(
            config.set({"distributed.nanny.pre-spawn-environ": _WORKER_ENVIRONMENT})
        )
        target = scheduler or stack.enter_context(
            dask.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
        )
        try:
            client = stack.enter_context(
                dask.Client(target, timeout=_CONNECT_S, set_as_default=False)
            )
            client.wait_for_workers(1, timeout=10 * _CONNECT_S)
        except (OSError, ValueError, TimeoutError) as error:
            raise LimbaseError(f"The cluster cannot be used: {error}") from None
        stack.callback(_client.reset, _client.set(client))
        yield


def worker_count() -> int:
    """Zero with no cluster."""
    client = _client.get()
    return max(sum(client.nthreads().values()), 1) if client else 0


def shared_out(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """The results in order. Few tasks are under way at once, which bounds the memory."""
    if (client := _client.get()) is None:
        yield from map(function, items)
        return
    waiting: deque[Any] = deque()
    limit = 2 * worker_count()
    try:
        for item in items:
            waiting.append(client.submit(_Task(function, item), key=f"limbase-{uuid.uuid4()}"))
            if len(waiting) > limit:
                yield _result(waiting.popleft())
        while waiting:
            yield _result(waiting.popleft())
    finally:
        client.cancel(list(waiting))


class _Task:
    """Hides its arguments, which may hold a password, since Dask logs those of a failed task."""

    def __init__(self, function: Callable[[Any], Any], item: Any) -> None:
        self._function, self._item = function, item

    def __call__(self) -> tuple[Any, LimbaseError | None]:
        try:
            return self._function(self._item), None
        except LimbaseError as error:
            return None, error


def _result(future: Any) -> Any:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        value, error = future.result()
    except (KilledWorker, CancelledError) as failure:
        raise LimbaseError(f"The cluster could not finish a task: {failure}") from None
    if error:
        raise error
    return value


class Reused(Generic[T]):
    """An object with costly caches, which each worker thread builds once from its arguments."""

    def __init__(self, own: T, *arguments: Any) -> None:
        self._own: T | None = own
        self._recipe = uuid.uuid4(), type(own), arguments

    def __getstate__(self) -> dict[str, Any]:
        return {"_own": None, "_recipe": self._recipe}

    def get(self) -> T:
        if self._own is not None:
            return self._own
        key, kind, arguments = self._recipe
        if getattr(_on_this_thread, "key", None) != key:
            _on_this_thread.built, _on_this_thread.key = kind(*arguments), key
        return _on_this_thread.built
