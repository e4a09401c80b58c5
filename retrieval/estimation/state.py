"""A state vector made of named blocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from retrieval.base import Array
from retrieval.estimation.sweep import Term

Units = Literal["linear", "relative", "log"]


@dataclass(frozen=True)
class Block:
    """Elements that are zero at the a priori, with the terms of their covariance."""

    name: str
    terms: Sequence[Term]

    def __len__(self) -> int:
        return len(self.terms[0].covariance)


def independent_block(name: str, sigma: Array, correlation_time: float) -> Block:
    return Block(name, [Term(np.diag(np.square(sigma, dtype=float)), correlation_time)])


@dataclass(frozen=True)
class StateVector:
    blocks: Sequence[Block]

    def __len__(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def slices(self) -> dict[str, slice]:
        ends = np.cumsum([len(block) for block in self.blocks]).tolist()
        return {b.name: slice(end - len(b), end) for b, end in zip(self.blocks, ends, strict=True)}

    @cached_property
    def terms(self) -> list[Term]:
        """Each block's terms, widened to the whole state."""
        widened = []
        for block in self.blocks:
            own = self.slices[block.name]
            padding = (own.start, len(self) - own.stop)
            widened += [
                Term(np.pad(t.covariance, padding), t.correlation_time) for t in block.terms
            ]
        return widened

    @cached_property
    def covariance(self) -> Array:
        return np.sum([term.covariance for term in self.terms], axis=0)


def profile_values(units: Units, apriori: Array, departure: Array) -> tuple[Array, Array]:
    """The profile, and its derivative by the departure."""
    if units == "linear":
        return apriori + departure, np.ones_like(departure)
    if units == "relative":
        return apriori * (1 + departure), apriori * np.ones_like(departure)
    values = apriori * np.exp(departure)
    return values, values


def linear_basis(nodes: Array, points: Array) -> Array:
    """(points, nodes) weights of linear interpolation, constant beyond the ends."""
    return np.column_stack([np.interp(points, nodes, row) for row in np.eye(len(nodes))])


def baseline_basis(frequency: Array, polynomials: int, ripple_periods: Sequence[float]) -> Array:
    """Columns: Legendre polynomials across the band, then a cosine and a sine for each period."""
    offset = frequency - (frequency.max() + frequency.min()) / 2
    scaled = offset / (offset.max() or 1)
    columns = [np.polynomial.legendre.legvander(scaled, polynomials)[:, :polynomials]]
    for period in ripple_periods:
        phase = 2 * np.pi * offset / period
        columns += [np.cos(phase), np.sin(phase)]
    return np.column_stack(columns)
