"""The options that put a command's work on a Dask cluster."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

from cli.options import option

_OPTIONS = {
    "workers": Annotated[
        int | None, option("COUNT", "Start this many local workers.", "--workers")
    ],
    "scheduler": Annotated[str | None, option("ADDRESS", "Use this Dask cluster.", "--scheduler")],
}


def with_workers(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def wrapped(
        *arguments: Any, workers: int | None = None, scheduler: str | None = None, **options: Any
    ) -> None:
        from archive.workers import using_workers

        with using_workers(workers, scheduler):
            command(*arguments, **options)

    added = (
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _OPTIONS.items()
    )
    own = inspect.signature(command).parameters.values()
    wrapped.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapped.__annotations__ = command.__annotations__ | _OPTIONS
    return wrapped
