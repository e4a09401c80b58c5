"""The errors of a solution, term by term."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from retrieval.base import Array, RetrievalError
from retrieval.estimation.covariance import standard_deviation
from retrieval.estimation.problem import ForwardModel
from retrieval.estimation.solution import Solution
from retrieval.estimation.solvers import Method, Stopping, solve

# A term of the kind `stability` is a parameter's variation at one period, and counts apart.
Kind = Literal["random", "systematic", "stability"]


@dataclass
class ErrorTerms:
    """Each term's covariance and kind. A kind that no sum names is only for information."""

    terms: dict[str, Array]
    kinds: dict[str, str]

    def error(self, name: str) -> Array:
        return standard_deviation(self.terms[name])

    @property
    def precision(self) -> Array:
        return self._root_sum_square("random")

    @property
    def accuracy(self) -> Array:
        return self._root_sum_square("random", "systematic", "smoothing")

    @property
    def systematic(self) -> Array:
        """Missing if there is no such term."""
        return self._root_sum_square("systematic")

    @property
    def stability(self) -> Array:
        """Missing if there is no such term."""
        return self._root_sum_square("stability")

    def _root_sum_square(self, *kinds: str) -> Array:
        errors = [self.error(name) for name, kind in self.kinds.items() if kind in kinds]
        if not errors:
            return np.nan * self.error("noise")
        return np.sqrt(sum(error**2 for error in errors))


class ErrorBudget(ErrorTerms):
    """`terms` holds each term's covariance. It starts with `noise` and `smoothing`."""

    def __init__(self, solution: Solution, variability: ArrayLike | None = None) -> None:
        """The smoothing error is (A - I) S (A - I)', with S the a priori unless it is given."""
        self._solution = solution
        super().__init__({"noise": solution.noise_covariance}, {"noise": "random"})
        spread = solution.problem.apriori_covariance if variability is None else variability
        if spread is not None:
            self.terms["smoothing"] = _carried(solution.apriori_kernel, spread)
            self.kinds["smoothing"] = "smoothing"

    def add_parameter(
        self, name: str, jacobian: ArrayLike, covariance: ArrayLike, kind: Kind
    ) -> None:
        """D Kb Sb Kb' D', for Kb (m, p) and Sb (p, p)."""
        self._add(name, _carried(self._solution.gain @ jacobian, np.atleast_2d(covariance)), kind)

    def add_radiance(self, name: str, covariance: ArrayLike, kind: Kind) -> None:
        """D E D', for a covariance E of the measurements."""
        self._add(name, _carried(self._solution.gain, covariance), kind)

    def add_perturbation(
        self,
        name: str,
        model: ForwardModel,
        kind: Kind,
        method: Method = "gauss-newton",
        stopping: Stopping | None = None,
    ) -> None:
        """The change on retrieving again with a model in which something is off by its error."""
        again = solve(replace(self._solution.problem, model=model), method, stopping)
        change = np.where(again.converged[..., None], again.state - self._solution.state, np.nan)
        self._add(name, change[..., :, None] * change[..., None, :], kind)

    def _add(self, name: str, covariance: Array, kind: Kind) -> None:
        if name in self.terms or kind not in ("random", "systematic", "stability"):
            raise RetrievalError(f"{name} needs a new name, and random, systematic or stability.")
        self.terms[name], self.kinds[name] = covariance, kind


def _carried(operator: Array, covariance: ArrayLike) -> Array:
    return operator @ np.asarray(covariance, float) @ operator.mT
