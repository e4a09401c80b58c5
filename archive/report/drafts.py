"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from archive.errors import LimbaseError


@contextmanager
def drafting(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only when it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        if not draft.exists():
            raise LimbaseError(f"There was nothing to write to {path}.")
        draft.replace(path)
    except OSError as error:
        raise LimbaseError(f"{path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
