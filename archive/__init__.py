"""limbase's Python interface. Only the names in `__all__` are promised to stay."""

from typing import TYPE_CHECKING, Any

from archive.errors import LimbaseError, LimbaseWarning

if TYPE_CHECKING:
    from archive.api import Archive

__all__ = ["Archive", "LimbaseError", "LimbaseWarning"]


def __getattr__(name: str) -> Any:
    # Deferred, so that a command which needs no pandas does not wait for it.
    if name == "Archive":
        from archive.api import Archive

        return Archive
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
