"""The pressure levels on which a comparison or grid is made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from archive.errors import LimbaseError, UsageError
from archive.model import Array, Profiles
from archive.query.vertical import ordered
from archive.units import parse_quantity

# With more levels than this, a level's number says nothing about its height.
_MOST_FOR_A_MEAN_GRID = 200
_LEAST_SHARE = 0.1
_STANDARD_PER_DECADE = 12


@dataclass(frozen=True)
class Vertical:
    levels_hpa: tuple[float, ...] | None = None
    max_gap_km: float = 0.5

    @classmethod
    def parse(cls, levels: str | Sequence[float] | None, max_gap: str = "0.5km") -> Self:
        gap = parse_quantity(max_gap, "km", "0.5km")
        if levels is None:
            return cls(None, gap)
        parts = levels.split(",") if isinstance(levels, str) else [str(each) for each in levels]
        problem = UsageError(f"The levels {levels!r} are not pressures in hPa such as 215.44,100.")
        try:
            pressures = {
                parse_quantity(part if part.strip()[-1:].isalpha() else f"{part}hPa", "hPa", "")
                for part in parts
            }
        except UsageError:
            raise problem from None
        if not pressures or min(pressures) <= 0:
            raise problem
        return cls(tuple(sorted(pressures, reverse=True)), gap)


@dataclass
class _SameLength:
    first: Array
    log_sum: Array
    count: int = 0
    identical: bool = True


def natural_levels(dataset: str, chunks: Iterable[Profiles]) -> tuple[Array, str | None]:
    """The levels that all profiles share, else their mean grid; and a note if they share none."""
    groups: dict[int, _SameLength] = {}
    low, high = np.inf, 0.0
    for profiles in map(ordered, chunks):
        counts = profiles.counts
        for length in np.unique(counts[counts > 0]).tolist():
            rows = profiles.where(counts == length).per_level["pressure_hpa"].reshape(-1, length)
            group = groups.setdefault(length, _SameLength(rows[0].copy(), np.zeros(length)))
            same = bool((rows == group.first).all())
            group.identical &= same
            group.log_sum += len(rows) * np.log(group.first) if same else np.log(rows).sum(axis=0)
            group.count += len(rows)
            low, high = min(low, rows[:, -1].min()), max(high, rows[:, 0].max())
    if not groups:
        raise no_pressure(dataset)
    longest = groups[max(groups)]
    if all(each.identical and np.isin(each.first, longest.first).all() for each in groups.values()):
        return longest.first, None
    total = sum(group.count for group in groups.values())
    common = [length for length, group in groups.items() if group.count >= _LEAST_SHARE * total]
    lead = f"The profiles of {dataset} share no levels, so"
    if common and max(common) <= _MOST_FOR_A_MEAN_GRID:
        group = groups[max(common)]
        # Rounded, so that the order of summation cannot show.
        mean = np.array([float(f"{each:.7g}") for each in np.exp(group.log_sum / group.count)])
        levels = group.first if group.identical else np.unique(mean)[::-1]
        return levels, f"{lead} their mean grid is used; --levels sets others."
    steps = _STANDARD_PER_DECADE * np.log10([high, low])
    levels = 10 ** (np.arange(np.ceil(steps[0]), np.floor(steps[1]) - 1, -1) / _STANDARD_PER_DECADE)
    return levels, f"{lead} {_STANDARD_PER_DECADE} levels a decade are used; --levels sets others."


def no_pressure(dataset: str) -> LimbaseError:
    return LimbaseError(
        f"The profiles of {dataset} have altitudes but no pressures, and limbase compares and "
        "grids on pressure."
    )
