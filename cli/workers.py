"""The options that put a command's work on a Dask cluster."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from cli.option_groups import declare, parameters, takes

_OPTIONS = takes(int, "workers", "COUNT", "Start this many local workers.") | takes(
    str, "scheduler", "ADDRESS", "Use this Dask cluster."
)


def with_workers(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def wrapped(
        *arguments: Any, workers: int | None = None, scheduler: str | None = None, **options: Any
    ) -> None:
        from archive.workers import using_workers

        with using_workers(workers, scheduler):
            command(*arguments, **options)

    own = inspect.signature(command).parameters.values()
    return declare(wrapped, [*own, *parameters(_OPTIONS)])
