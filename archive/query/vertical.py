"""Bringing profiles to other pressure levels: linear in ln p, and never extrapolated."""

from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from archive.air import SCALE_HEIGHT_KM
from archive.errors import LimbaseError
from archive.flags import Flag
from archive.model import ERROR_COLUMNS, Array, Columns, Profiles, offsets_from, take_rows

SAME_LEVEL = 1e-3
# Rows that are absent leave no mark but a step far beyond the profile's usual one.
_HOLE_IN_USUAL_STEPS = 10
_LEVELS_FOR_A_USUAL_STEP = 30
_INTERPOLATED = ("value", *ERROR_COLUMNS)


@dataclass(frozen=True, eq=False)
class Correlation:
    """Of a profile's random errors between these pressures, for the column `correlation`."""

    pressure_hpa: Array
    values: Array


def own_correlation(profiles: Profiles, row: int) -> Array | None:
    """On the levels that the profile has now; None where its errors are independent."""
    if not isinstance(known := profiles.profile_column("correlation")[row], Correlation):
        return None
    pressure = profiles.per_level["pressure_hpa"][profiles.offsets[row] : profiles.offsets[row + 1]]
    places = (pressure[:, None] == known.pressure_hpa).argmax(axis=1)
    return known.values[np.ix_(places, places)]


def require_interpolable(variable: str, units: str) -> None:
    in_degrees = units.casefold() in ("deg", "degree", "degrees", "°")
    if in_degrees or variable.casefold().endswith(("direction", "azimuth_angle")):
        raise LimbaseError(f"{variable} is an angle, whose plain mean would be wrong; use `sql`.")


def ordered(profiles: Profiles) -> Profiles:
    """By falling pressure, with equal pressures averaged and any descent left out."""
    pressure = profiles.level_column("pressure_hpa")
    usable = np.isfinite(pressure)
    if "flags" in profiles.per_level:
        usable &= profiles.per_level["flags"] & int(Flag.DESCENT) == 0
    levels = {
        name: profiles.per_level[name] for name in _INTERPOLATED if name in profiles.per_level
    }
    levels["pressure_hpa"] = pressure
    rises = np.flatnonzero(pressure[1:] >= pressure[:-1]) + 1
    if usable.all() and (profiles.offsets[np.searchsorted(profiles.offsets, rises)] == rises).all():
        return replace(profiles, per_level=levels)
    owner = profiles.spread(np.arange(len(profiles)))
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((-pressure[rows], owner[rows]))]
    owner, levels = owner[rows], take_rows(levels, rows)
    is_first = (np.diff(owner, prepend=-1) != 0) | (np.diff(levels["pressure_hpa"], prepend=0) != 0)
    if not is_first.all():
        levels = _average_repeats(levels, np.flatnonzero(is_first))
    offsets = offsets_from(np.bincount(owner[is_first], minlength=len(profiles)))
    return replace(profiles, offsets=offsets, per_level=levels)


def _average_repeats(levels: Columns, starts: Array) -> Columns:
    merged = {"pressure_hpa": levels["pressure_hpa"][starts]}
    if "value" not in levels:
        return merged
    valid = np.isfinite(levels["value"])
    count = np.add.reduceat(valid, starts, dtype=float)
    count[count == 0] = np.nan
    for name in levels.keys() & set(_INTERPOLATED):
        terms = np.where(valid, levels[name], 0)
        # Random errors of repeated readings are independent; systematic ones are not.
        if name == "random_error":
            merged[name] = np.sqrt(np.add.reduceat(terms**2, starts)) / count
        else:
            merged[name] = np.add.reduceat(terms, starts) / count
    return merged


def interpolate(
    profiles: Profiles, targets: Array, max_gap_km: float, rows: Array | None = None
) -> Columns:
    """Value and errors of ordered profiles, one row for each of `rows` and one column a target.

    `targets` is one set of pressures for all, or one for each row.
    """
    names = [name for name in _INTERPOLATED if name in profiles.per_level]
    max_gap = max_gap_km / SCALE_HEIGHT_KM
    if rows is None and targets.ndim == 1:
        same = _stored_levels(profiles, targets, max_gap)
        if same is not None:
            square = {n: profiles.per_level[n].reshape(len(profiles), -1) for n in names}
            is_all = np.array_equal(same, np.arange(profiles.counts[0]))
            return square if is_all else {n: each.take(same, axis=1) for n, each in square.items()}
    rows = np.arange(len(profiles)) if rows is None else rows
    if not profiles.level_count:
        return {name: np.full((len(rows), targets.shape[-1]), np.nan) for name in names}
    value = profiles.per_level["value"]
    below, above, weight = _locate(profiles, targets, max_gap, rows)
    result = {}
    for name in names:
        low, high = profiles.per_level[name][below], profiles.per_level[name][above]
        result[name] = low + weight * (high - low)
    in_log = profiles.profile_column("log_interpolation")[rows] == 1
    if in_log.any():
        low, high = value[below], value[above]
        use = in_log[:, None] & (low > 0) & (high > 0) & np.isfinite(weight)
        result["value"][use] = low[use] * (high[use] / low[use]) ** weight[use]
    return result


def interpolation_correlation(
    profiles: Profiles, targets: Array, max_gap_km: float, rows: Array
) -> Array:
    """How random errors correlate between targets, as these draw on the stored levels."""
    below, above, weight = _locate(profiles, targets, max_gap_km / SCALE_HEIGHT_KM, rows)
    shares = np.nan_to_num(np.array([1 - weight, weight]) / np.hypot(1 - weight, weight))
    ends = list(zip((below, above), shares, strict=True))
    result = np.sum(
        [
            (one[:, :, None] == other[:, None, :]) * share[:, :, None] * other_share[:, None, :]
            for one, share in ends
            for other, other_share in ends
        ],
        axis=0,
    )
    for place, row in enumerate(rows if "correlation" in profiles.per_profile else ()):
        if (own := own_correlation(profiles, row)) is not None and len(own):
            each = np.eye(len(own))
            weights = sum(
                share[place, :, None]
                * each.take(end[place] - profiles.offsets[row], 0, mode="clip")
                for end, share in ends
            )
            covariance = weights @ own @ np.transpose(weights)
            size = np.sqrt(np.diag(covariance).clip(1e-30))
            result[place] = covariance / np.outer(size, size)
    return result


def _locate(
    profiles: Profiles, targets: Array, max_gap: float, rows: Array
) -> tuple[Array, Array, Array]:
    return _brackets(
        profiles.offsets,
        profiles.per_level["pressure_hpa"],
        np.isfinite(profiles.per_level["value"]),
        rows,
        np.array(targets, float, order="C", ndmin=2),
        max_gap,
    )


def _stored_levels(profiles: Profiles, targets: Array, max_gap: float) -> Array | None:
    """Where each target is among the levels that all share, if no interpolation can be needed."""
    pressure = profiles.shared_pressure()
    if pressure is None or (np.log(pressure[:-1] / pressure[1:]) < 3 * SAME_LEVEL).any():
        return None
    if (np.log(pressure[:-2] / pressure[2:]) < max_gap).any():
        return None
    is_same = np.abs(targets[:, None] - pressure) <= SAME_LEVEL * pressure
    return is_same.argmax(axis=1) if is_same.any(axis=1).all() else None


@njit(cache=True, nogil=True)
def _brackets(
    offsets: Array, pressure: Array, valid: Array, rows: Array, targets: Array, max_gap: float
) -> tuple[Array, Array, Array]:
    """The valid levels below and above each target, and the upper one's weight (NaN: no value)."""
    shape = (len(rows), targets.shape[1])
    belows, aboves = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
    weights = np.full(shape, np.nan)
    for row in range(len(rows)):
        start, end = offsets[rows[row]], offsets[rows[row] + 1]
        longest_step = np.nan if end - start >= _LEVELS_FOR_A_USUAL_STEP else np.inf
        for column in range(shape[1]):
            target = targets[min(row, len(targets) - 1), column]
            above, stop = start, end
            while above < stop:
                middle = (above + stop) // 2
                if pressure[middle] >= target:
                    above = middle + 1
                else:
                    stop = middle
            below = above - 1
            while below >= start and not valid[below]:
                below -= 1
            while above < end and not valid[above]:
                above += 1
            off_below = 1 - target / pressure[below] if below >= start else np.inf
            off_above = target / pressure[above] - 1 if above < end else np.inf
            if off_below <= SAME_LEVEL or off_above <= SAME_LEVEL:
                belows[row, column] = aboves[row, column] = (
                    below if off_below <= off_above else above
                )
                weights[row, column] = 0.0
            elif below >= start and above < end:
                span = np.log(pressure[below] / pressure[above])
                if span >= max_gap and np.isnan(longest_step):
                    usual = np.median(pressure[start : end - 1] / pressure[start + 1 : end])
                    longest_step = _HOLE_IN_USUAL_STEPS * np.log(usual)
                if span < max_gap or (above == below + 1 and span < longest_step):
                    belows[row, column], aboves[row, column] = below, above
                    weights[row, column] = np.log(pressure[below] / target) / span
    return belows, aboves, weights
