"""Linear and iterative solvers, after Rodgers (2000), chapters 4 and 5.

All work in units of the errors: x = xa + L u with L L' = Sa, and noise of size 1. Sa is then
never inverted, and may be singular.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from retrieval.base import Array, RetrievalError
from retrieval.estimation.batches import is_large_batch, solve_batch
from retrieval.estimation.covariance import square_root
from retrieval.estimation.problem import Problem, times
from retrieval.estimation.solution import Solution

Method = Literal["gauss-newton", "levenberg-marquardt", "n-form", "m-form", "sequential"]
_LEAST_PIVOT = 1e-7


@dataclass(frozen=True)
class Stopping:
    """Converged when the next undamped step would be small by any of these measures."""

    max_iterations: int = 20
    step: float = 1e-3  # squared, in units of the retrieved errors, for each unknown
    chi_square_change: float = 0.0  # relative
    state_change: float = 0.0  # relative, in every element

    @classmethod
    def mipas(cls) -> Self:
        return cls(max_iterations=8, step=0.0, chi_square_change=0.02, state_change=0.2)


def _cholesky(normal: Array) -> Array:
    try:
        factor = np.linalg.cholesky(normal)
        pivots, sizes = (np.diagonal(each, axis1=-2, axis2=-1) for each in (factor, normal))
        if (pivots > _LEAST_PIVOT * np.sqrt(sizes)).all():
            return factor
    except np.linalg.LinAlgError:
        pass
    raise RetrievalError("The measurements and a priori do not determine every unknown.")


def _n_form(jacobian: Array, prior_weight: float = 1.0) -> tuple[Array, Array]:
    """The covariance and gain of u, from the normal equations."""
    identity = np.eye(jacobian.shape[-1])
    root = np.linalg.solve(_cholesky(prior_weight * identity + jacobian.mT @ jacobian), identity)
    return root.mT @ root, root.mT @ (root @ jacobian.mT)


def _m_form(jacobian: Array) -> tuple[Array, Array]:
    factor = _cholesky(np.eye(jacobian.shape[-2]) + jacobian @ jacobian.mT)
    half = np.linalg.solve(factor, jacobian)
    return np.eye(jacobian.shape[-1]) - half.mT @ half, np.linalg.solve(factor.mT, half).mT


def _sequential(jacobian: Array) -> tuple[Array, Array]:
    """One scalar measurement at a time, in Potter's square-root form, which stays positive."""
    *batch, count, unknowns = jacobian.shape
    root = np.tile(np.eye(unknowns), (*batch, 1, 1))
    gain = np.zeros((*batch, unknowns, count))
    for index in range(count):
        row = jacobian[..., index : index + 1, :]
        seen = row @ root
        variance = 1 + seen @ seen.mT
        weight = root @ seen.mT / variance
        gain -= weight @ (row @ gain)
        gain[..., index] = weight[..., 0]
        root -= weight @ seen / (1 + variance**-0.5)
    return root @ root.mT, gain


_LINEAR: dict[str, Callable[[Array], tuple[Array, Array]]] = {
    "n-form": _n_form,
    "m-form": _m_form,
    "sequential": _sequential,
}


class _Search:
    """The best state so far of each member of a batch, and the model linearised there."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.prior_weight = float(problem.apriori_covariance is not None)
        unknowns = problem.apriori.shape[-1]
        if problem.apriori_covariance is None:
            self.root = np.eye(unknowns)
        elif problem.apriori_covariance.shape[-2:] == (unknowns, unknowns):
            self.root = square_root(problem.apriori_covariance)
        else:
            raise RetrievalError(f"The a priori covariance is not {unknowns} by {unknowns}.")
        batch = np.broadcast_shapes(
            problem.measurement.shape[:-1], problem.apriori.shape[:-1], self.root.shape[:-2]
        )
        self.residual, self.jacobian = problem.linearise(problem.apriori + np.zeros((*batch, 1)))
        self.u = np.zeros((*self.residual.shape[:-1], unknowns))
        if not (np.isfinite(self.residual).all() and np.isfinite(self.jacobian).all()):
            raise RetrievalError("The model is not finite at the a priori.")

    def state(self, u: Array) -> Array:
        return self.problem.apriori + times(self.root, u)

    def cost(self, residual: Array, u: Array) -> Array:
        misfit = self.problem.noise.whiten(residual[..., None])[..., 0]
        return (misfit**2).sum(axis=-1) + self.prior_weight * (u**2).sum(axis=-1)

    def whitened(self) -> tuple[Array, Array]:
        whiten = self.problem.noise.whiten
        return whiten(self.residual[..., None])[..., 0], whiten(self.jacobian @ self.root)

    def try_step(self, step: Array, allowed: Array, downhill_only: bool) -> Array:
        u = self.u + step * allowed[..., None]
        with np.errstate(all="ignore"):
            residual, jacobian = self.problem.linearise(self.state(u))
            limit = self.cost(self.residual, self.u) if downhill_only else np.inf
            taken = allowed & (self.cost(residual, u) < limit)
        taken &= np.isfinite(jacobian).all(axis=(-2, -1))
        self.u = np.where(taken[..., None], u, self.u)
        self.residual = np.where(taken[..., None], residual, self.residual)
        self.jacobian = np.where(taken[..., None, None], jacobian, self.jacobian)
        return taken

    def solution(
        self, step: Array, covariance: Array, gain: Array, iterations: Array, converged: Array
    ) -> Solution:
        """The last step is small or the model linear, so the model is not run again."""
        u = self.u + step
        residual = self.residual - times(self.jacobian, times(self.root, step))
        freedom = self.problem.noise.count - (1 - self.prior_weight) * u.shape[-1]
        return Solution(
            self.problem,
            self.state(u),
            np.broadcast_to(self.root @ covariance @ self.root.mT, (*u.shape, u.shape[-1])),
            self.jacobian,
            np.where(np.isfinite(self.problem.measurement), residual, np.nan),
            self.cost(residual, u) / np.where(freedom > 0, freedom, np.nan),
            iterations,
            converged,
            self.root @ gain,
        )


def solve(
    problem: Problem, method: Method = "gauss-newton", stopping: Stopping | None = None
) -> Solution:
    """The linear methods take one step from the a priori. The others also do a global fit."""
    if method in ("gauss-newton", "levenberg-marquardt"):
        return _iterate(_Search(problem), stopping or Stopping(), method == "levenberg-marquardt")
    if method not in _LINEAR:
        raise RetrievalError(f"There is no method {method!r}.")
    if problem.apriori_covariance is None:
        raise RetrievalError(f"The method {method} needs an a priori covariance.")
    if method == "n-form" and is_large_batch(problem):
        return solve_batch(problem)
    search = _Search(problem)
    misfit, jacobian = search.whitened()
    covariance, gain = _LINEAR[method](jacobian)
    once = np.ones(search.u.shape[:-1], int)
    return search.solution(times(gain, misfit), covariance, gain, once, once == 1)


def _iterate(search: _Search, stopping: Stopping, damped: bool) -> Solution:
    *batch, unknowns = search.u.shape
    identity = np.eye(unknowns)
    iterations, stuck = np.zeros(batch, int), np.zeros(batch, bool)
    damping = np.zeros(batch)
    while True:
        misfit, jacobian = search.whitened()
        covariance, gain = _n_form(jacobian, search.prior_weight)
        downhill = times(jacobian.mT, misfit) - search.prior_weight * search.u
        step = times(covariance, downhill)
        converged = _is_small(search, step, (step * downhill).sum(axis=-1), stopping)
        going = ~converged & ~stuck & (iterations < stopping.max_iterations)
        if not going.any():
            last = step * converged[..., None]
            return search.solution(last, covariance, gain, np.maximum(iterations, 1), converged)
        if damping.any():
            normal = jacobian.mT @ jacobian
            # With no a priori to give a scale, Marquardt's diagonal does.
            scale = identity if search.prior_weight else 1e-3 * identity * normal
            normal = normal + search.prior_weight * identity + damping[..., None, None] * scale
            step = np.linalg.solve(normal, downhill[..., None])[..., 0]
        taken = search.try_step(step, going, downhill_only=damped)
        iterations += going
        if damped:
            damping = np.where(taken | ~going, damping / 5, np.maximum(10 * damping, 10))
        else:
            stuck |= going & ~taken


def _is_small(search: _Search, step: Array, cost_drop: Array, stopping: Stopping) -> Array:
    change, state = np.abs(times(search.root, step)), np.abs(search.state(search.u))
    return (
        (cost_drop <= stopping.step * step.shape[-1])
        | (cost_drop < stopping.chi_square_change * search.cost(search.residual, search.u))
        | (change < stopping.state_change * state).all(axis=-1)
    )
