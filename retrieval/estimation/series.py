"""Inverting spectra of many times at once, after Christensen and Eriksson (2013)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from retrieval.base import Array, RetrievalError
from retrieval.estimation.problem import Problem, times
from retrieval.estimation.solvers import Stopping
from retrieval.estimation.sweep import Sweep, Term, hidden_process
from retrieval.estimation.widths import width_at_half_maximum


@dataclass(frozen=True)
class SeriesSolution:
    departure: Array  # from the a priori, by time and element
    posterior: Sweep
    chi_square: Array  # the misfit for each measurement; missing in a gap
    iterations: int
    converged: Array


def solve_series(
    moments: ArrayLike,
    problems: Sequence[Problem | None],
    terms: Sequence[Term],
    stopping: Stopping | None = None,
    start: Array | None = None,
) -> SeriesSolution:
    """Gauss-Newton over all times; None is a time with no measurement.

    `terms` take the place of the problems' a priori covariances. `start` is a departure to begin
    from. Of `stopping`, `step` and `max_iterations` count; one iteration solves a linear model.
    """
    moments, stopping = np.asarray(moments, float), stopping or Stopping()
    if len(moments) != len(problems):
        raise RetrievalError(f"There are {len(moments)} times but {len(problems)} problems.")
    shape = (len(moments), len(hidden_process(moments, terms)[0]))
    departure = np.zeros(shape) if start is None else start
    information, downhill = np.zeros((*shape, shape[1])), np.zeros(shape)
    misfit, counts = np.zeros(len(moments)), np.full(len(moments), np.nan)
    iterations = 0
    while True:
        for index, problem in enumerate(problems):
            if problem is not None and problem.noise.count:
                residual, jacobian = problem.linearise(problem.apriori + departure[index])
                both = problem.noise.whiten(np.column_stack([jacobian, residual]))
                products = both.T @ both
                if not np.isfinite(products).all():
                    raise RetrievalError(f"The model is not finite at time number {index}.")
                information[index], downhill[index] = products[:-1, :-1], products[-1, :-1]
                misfit[index], counts[index] = products[-1, -1], problem.noise.count
        posterior = Sweep(moments, terms, information)
        side = downhill + times(information, departure)
        step = posterior.apply(side[..., None])[..., 0] - departure
        departure, iterations = departure + step, iterations + 1
        # What the step changes in the spectra, in units of their noise.
        change = (step * times(information, step)).sum(axis=1)
        converged = change <= stopping.step * shape[1]
        if converged.all() or iterations >= stopping.max_iterations:
            misfit += change - 2 * (step * downhill).sum(axis=1)
            return SeriesSolution(departure, posterior, misfit / counts, iterations, converged)
        del posterior  # or two would be in memory at once


def temporal_widths(moments: Array, kernels: Array) -> Array:
    """The width at half maximum of `Sweep.temporal_kernels`.

    Gaps and noisy spectra make dips, so the outermost crossings count. Beyond either end of the
    series a kernel is zero, one usual step away.
    """
    lags = kernels.shape[-1] // 2
    if len(moments) < 2:
        return np.full(kernels.shape[:2], np.nan)
    beyond = np.median(np.diff(moments)) * np.arange(1, lags + 1)
    padded = np.concatenate([moments[0] - beyond[::-1], moments, moments[-1] + beyond])
    axis = np.lib.stride_tricks.sliding_window_view(padded, 2 * lags + 1)
    return width_at_half_maximum(kernels, axis[:, None, :], outermost=True)


def draw_series(moments: Array, terms: Sequence[Term], random: np.random.Generator) -> Array:
    """Departures, by time and element, that have the covariance of `terms`."""
    to_state, decays = hidden_process(moments, terms)
    hidden = random.standard_normal((len(moments), to_state.shape[1]))
    for index, decay in enumerate(decays):
        hidden[index + 1] = decay * hidden[index] + np.sqrt(1 - decay**2) * hidden[index + 1]
    return hidden @ to_state.T
