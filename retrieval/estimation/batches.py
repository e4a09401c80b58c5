"""Many small linear problems at once: the n-form, each within the processor's cache."""

import numpy as np
from numba import njit

from retrieval.base import Array, RetrievalError
from retrieval.estimation.covariance import square_root
from retrieval.estimation.problem import Problem
from retrieval.estimation.solution import Solution

_FEWEST = 64
_LEAST_PIVOT_SQUARED = 1e-14


def is_large_batch(problem: Problem) -> bool:
    """One axis of measurements, with independent noise and one a priori covariance."""
    count, unknowns, sigma = (
        len(problem.measurement),
        problem.apriori.shape[-1],
        problem.noise.sigma,
    )
    return (
        problem.measurement.ndim == 2
        and count >= _FEWEST
        and problem.apriori.shape[:-1] in ((), (count,))
        and sigma is not None
        and sigma.shape == problem.measurement.shape
        and np.shape(problem.apriori_covariance) == (unknowns, unknowns)  # type: ignore[arg-type]
    )


def solve_batch(problem: Problem) -> Solution:
    assert problem.apriori_covariance is not None and problem.noise.sigma is not None
    count, unknowns = len(problem.measurement), problem.apriori.shape[-1]
    apriori = np.broadcast_to(problem.apriori, (count, unknowns))
    residual, jacobian = problem.linearise(apriori.copy())
    if residual.shape != problem.measurement.shape:
        raise RetrievalError(f"The model gave values {residual.shape} for a batch of {count}.")
    covariance, kernel = np.empty((2, count, unknowns, unknowns))
    step, cost = np.empty((count, unknowns)), np.empty(count)
    root = np.ascontiguousarray(square_root(problem.apriori_covariance))
    each = np.ascontiguousarray(jacobian).reshape(-1, *jacobian.shape[-2:])
    if not _solve_each(
        each, 1 / problem.noise.sigma, root, residual, step, covariance, kernel, cost
    ):
        raise RetrievalError(
            "The model is not finite, or the problem does not determine every unknown."
        )
    measured, once = problem.noise.count, np.ones(count, int)
    return Solution(
        problem,
        apriori + step,
        covariance,
        jacobian,
        np.where(np.isfinite(problem.measurement), residual, np.nan),
        cost / np.where(measured > 0, measured, np.nan),
        once,
        once == 1,
        _known_kernel=kernel,
    )


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _solve_each(
    jacobians: Array,
    weights: Array,
    root: Array,
    residuals: Array,
    steps: Array,
    covariances: Array,
    kernels: Array,
    costs: Array,
) -> bool:
    """Fills the last four, and brings `residuals` to the solutions. False if a problem has none."""
    _, rows, size = jacobians.shape
    whitened, misfit = np.empty((rows, size)), np.empty(rows)
    information, product, normal, half = (
        np.empty((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
        np.empty((size, size)),
    )
    for number in range(len(residuals)):
        jacobian, residual = jacobians[min(number, len(jacobians) - 1)], residuals[number]
        for row in range(rows):
            misfit[row] = residual[row] * weights[number, row]
            for column in range(size):
                whitened[row, column] = jacobian[row, column] * weights[number, row]
        np.dot(whitened.T, whitened, information)
        np.dot(information, root, product)
        np.dot(root.T, product, normal)
        # With L L' = I + R' J R, `half` becomes L^-1 R', whose square is the covariance.
        for i in range(size):
            for j in range(i + 1):
                value = normal[i, j] + (i == j)
                for k in range(j):
                    value -= normal[i, k] * normal[j, k]
                if j < i:
                    normal[i, j] = value * normal[j, j]
                elif value > _LEAST_PIVOT_SQUARED * (normal[i, i] + 1):
                    normal[i, i] = 1 / np.sqrt(value)
                else:
                    return False
            product[i] = 0
            product[i, i] = 1
            for j in range(i):
                factor = normal[i, j]
                for k in range(j + 1):
                    product[i, k] -= factor * product[j, k]
            for k in range(i + 1):
                product[i, k] *= normal[i, i]
        np.dot(product, root.T, half)
        np.dot(half.T, half, covariances[number])
        np.dot(covariances[number], information, kernels[number])
        projected = half @ (misfit @ whitened)
        steps[number] = projected @ half
        residual -= jacobian @ steps[number]
        departure = projected @ product
        costs[number] = departure @ departure + ((residual * weights[number]) ** 2).sum()
        if not np.isfinite(costs[number]):
            return False
    return True
