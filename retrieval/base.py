"""What every part of the package shares."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


class RetrievalError(ValueError):
    """A problem that cannot be set up or solved as it was given."""
