"""Fine profiles on a coarse grid, by integrals over ln p: a fit, layer means, or columns."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from archive.air import DOBSON_PER_PPMV_HPA
from archive.model import ERROR_COLUMNS, Array, Columns, Profiles
from archive.query.vertical import SAME_LEVEL, interpolate, own_correlation

Method = Literal["least-squares", "layer-mean", "column"]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


@dataclass(frozen=True)
class Projection:
    """A column is between each two neighbours of the grid; the others are at its levels."""

    method: Method
    max_gap_km: float
    min_coverage: float

    def __call__(
        self, profiles: Profiles, rows: Array, grids: Array, in_log: Array | bool = False
    ) -> tuple[Columns, Array]:
        """For each of `rows` of ordered profiles: values, errors and their correlation."""
        grids = np.broadcast_to(grids, (len(rows), grids.shape[-1]))
        width = grids.shape[1] - (self.method == "column")
        names = ["value", *(name for name in ERROR_COLUMNS if name in profiles.per_level)]
        result = {name: np.full((len(rows), width), np.nan) for name in names}
        correlation = np.zeros((len(rows), width, width))
        done: dict[tuple[int, bytes, bool], int] = {}
        for place, (row, log) in enumerate(np.broadcast(rows, in_log)):
            first = done.setdefault((row, grids[place].tobytes(), log), place)
            if first == place and profiles.counts[row] > 1:
                found, correlation[place] = self._one(
                    profiles.take(rows[[place]]), grids[place], log
                )
                for name in names:
                    result[name][place] = found[name]
            elif first != place:
                for each in (*result.values(), correlation):
                    each[place] = each[first]
        return result, correlation

    def _one(self, profile: Profiles, grid: Array, in_log: bool) -> tuple[Columns, Array]:
        levels, value = profile.per_level, profile.per_level["value"]
        in_log = in_log and self.method == "least-squares"
        if in_log:
            value = np.where(value > 0, value, np.nan)
            profile = profile.with_levels(value=value)
        weights, enough = self._weights(profile, grid)
        known = np.isfinite(value)
        fitted = weights @ np.where(known, np.log(value) if in_log else value, 0)
        result = {"value": np.where(enough, np.exp(fitted) if in_log else fitted, np.nan)}
        if in_log:
            weights = weights * np.exp(fitted)[:, None] / np.where(known, value, 1)
        correlation = np.eye(len(weights))
        for name in levels.keys() & set(ERROR_COLUMNS):
            scaled = weights * np.nan_to_num(levels[name])
            if name == "random_error":
                own = own_correlation(profile, 0)
                covariance = scaled @ scaled.T if own is None else scaled @ own @ scaled.T
                error = np.sqrt(np.abs(np.diag(covariance)))
                correlation = covariance / np.maximum(np.outer(error, error), 1e-300)
            else:
                error = np.abs(scaled.sum(axis=1))
            unstated = np.abs(weights) @ np.isnan(levels[name]) > 1e-3 * np.abs(weights).sum(axis=1)
            result[name] = np.where(unstated, np.nan, error)
        return result, correlation

    def _weights(self, profile: Profiles, grid: Array) -> tuple[Array, Array]:
        """By result and the profile's level; and which results the profile covers enough of."""
        width = len(grid) - (self.method == "column")
        weights, enough = np.zeros((width, profile.level_count)), np.zeros(width, bool)
        order = np.argsort(-grid)[: np.isfinite(grid).sum()]
        nodes, valid = -np.log(grid[order]), np.flatnonzero(np.isfinite(profile.per_level["value"]))
        if len(nodes) < 2 or len(valid) < 2:
            return weights, enough
        own = -np.log(profile.per_level["pressure_hpa"][valid])
        middles = (nodes[1:] + nodes[:-1]) / 2
        reach = nodes[[0, -1]]
        if self.method == "layer-mean":
            reach = 2 * reach - middles[[0, -1]]
        ends = np.unique(np.concatenate([reach, nodes, middles, own.clip(*reach)]))
        centre, half = (ends[1:] + ends[:-1]) / 2, np.diff(ends) / 2
        has_data = np.isfinite(interpolate(profile, np.exp(-centre), self.max_gap_km)["value"][0])
        points = (centre[:, None] + half[:, None] * _NODES).ravel()
        size, has_data = (half[:, None] * _WEIGHTS).ravel(), np.repeat(has_data, len(_NODES))
        if self.method == "least-squares":
            shapes = _hats(nodes, points)
        else:
            layer = np.searchsorted(nodes[1:-1] if self.method == "column" else middles, points)
            shapes = sparse.csr_array((np.ones(len(points)), (np.arange(len(points)), layer)))
            size = size * np.exp(-points)
        covered = shapes.T @ (size * has_data)
        weighted = shapes.T @ sparse.diags_array(size * has_data)
        between, values = _hats(own, points), profile.per_level["value"][valid]
        if (
            self.method != "least-squares"
            and profile.profile_column("log_interpolation")[0] == 1
            and values.min() > 0
        ):
            # These weights give the exponential between levels, and are its derivatives too.
            between = (
                sparse.diags_array(np.exp(between @ np.log(values)))
                @ between
                @ sparse.diags_array(1 / values)
            )
        sums = (weighted @ between).toarray()
        if self.method == "column":
            rows, needed = np.arange(width), 1 - SAME_LEVEL
            solved = DOBSON_PER_PPMV_HPA * sums
        else:
            rows, needed = order, self.min_coverage - 1e-9
            solved = np.linalg.lstsq((weighted @ shapes).toarray(), sums, rcond=1e-13)[0]
        weights[np.ix_(rows, valid)] = solved
        # A fit must not run on beyond the profile's ends.
        inside = (nodes > own[0] - SAME_LEVEL) & (nodes < own[-1] + SAME_LEVEL)
        enough[rows] = (covered >= needed * (shapes.T @ size)) & (self.method == "column" or inside)
        return weights, enough


def _hats(nodes: Array, points: Array) -> sparse.csr_array:
    """By point and node, the weights of linear interpolation."""
    below = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    upper = ((points - nodes[below]) / np.diff(nodes)[below]).clip(0, 1)
    rows = np.tile(np.arange(len(points)), 2)
    entries = np.concatenate([1 - upper, upper]), (rows, np.concatenate([below, below + 1]))
    return sparse.csr_array(entries, shape=(len(points), len(nodes)))
