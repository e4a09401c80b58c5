"""Batches of linear retrievals, and the time-series inversion."""

import sys
from itertools import cycle, islice
from pathlib import Path

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from benchmarks.timing import Cost, report, time_call, time_command, time_peer
from retrieval.base import Array
from retrieval.estimation import (
    Noise,
    Problem,
    Stopping,
    Term,
    profile_covariance,
    solve,
    solve_series,
    stored_jacobian,
)

_HEIGHTS, _CHANNELS, _BASELINE = np.arange(4.0, 105, 4), 83, 6
_SIGMA = np.full(_CHANNELS, 0.037)


def _problems(count: int, unknowns: int) -> tuple[Array, Array]:
    random = np.random.default_rng(0)
    jacobian = random.normal(0, 0.05, (count, _CHANNELS, unknowns))
    return jacobian, random.normal(0, 0.2, (count, _CHANNELS))


def batch(folder: Path, count: int = 10_000) -> None:
    jacobian, measured = _problems(count, len(_HEIGHTS))
    apriori, covariance = np.ones(len(_HEIGHTS)), profile_covariance(_HEIGHTS, 0.5, 4)

    def ours() -> tuple[Array, ...]:
        problem = Problem(
            stored_jacobian(jacobian), measured, Noise.independent(_SIGMA), apriori, covariance
        )
        found = solve(problem, "n-form")
        return found.state, found.covariance, found.kernel

    def plain() -> tuple[Array, ...]:
        weighted = jacobian.mT / _SIGMA**2
        information = weighted @ jacobian
        posterior = np.linalg.inv(information + np.linalg.inv(covariance))
        step = posterior @ (weighted @ (measured - jacobian @ apriori)[..., None])
        return apriori + step[..., 0], posterior, posterior @ information

    for one, other in zip(ours(), plain(), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-10)
    cost, job = time_call(ours, 7), f"{count:,} linear retrievals, 26 by 83"
    report(job, cost, "batched numpy", time_call(plain, 7), 2)
    given = {"jacobian": jacobian[:20], "measured": measured[:20], "sigma": _SIGMA}
    if peer := time_peer(
        "optimal_estimation", folder, apriori=apriori, covariance=covariance, **given
    ):
        np.testing.assert_allclose(ours()[0][:20], peer[1]["state"], atol=1e-6)
        report("The same", cost, "pyOptimalEstimation, from 20", Cost(peer[0].seconds * count / 20))


class _Series:
    """Spectra every 3 h, with two terms for the profile and a baseline for each."""

    def __init__(self, count: int) -> None:
        self.hours, self.size = 3.0 * np.arange(count), len(_HEIGHTS) + _BASELINE
        # A forward model gives its Jacobians on demand, so a long series uses these again.
        self.jacobian, self.measured = _problems(180, self.size)
        natural, mean = (
            np.pad(profile_covariance(_HEIGHTS, *each), (0, _BASELINE))
            for each in ((0.5, 4), (0.2, 8))
        )
        baseline = np.diag(np.pad(np.full(_BASELINE, 4.0), (len(_HEIGHTS), 0)))
        self.terms = [Term(natural, 12), Term(mean, 168), Term(baseline, 0)]

    def ours(self) -> tuple[Array, ...]:
        """The state, and each time's covariance, noise covariance and summed kernel."""
        noise, zeros = Noise.independent(_SIGMA), np.zeros(self.size)
        problems = [
            Problem(stored_jacobian(k), y, noise, zeros)
            for k, y in islice(
                cycle(zip(self.jacobian, self.measured, strict=True)), len(self.hours)
            )
        ]
        found = solve_series(self.hours, problems, self.terms, Stopping(1))
        sweep = found.posterior
        return found.departure, sweep.covariance(), sweep.noise_covariance(), sweep.summed_kernel()

    def dense(self) -> tuple[Array, ...]:
        count, size, own = len(self.hours), self.size, np.arange(len(self.hours))
        apart = np.abs(self.hours[:, None] - self.hours)
        apriori = sum(
            np.kron(t.correlation(apart) if t.correlation_time else np.eye(count), t.covariance)
            for t in self.terms
        )
        weighted, identity = self.jacobian.mT / _SIGMA**2, np.eye(count * size)
        information = weighted @ self.jacobian
        precision = cho_solve(cho_factor(apriori), identity)
        precision = np.ascontiguousarray(precision)
        precision.reshape(count, size, count, size)[own, :, own] += information
        posterior = cho_solve(cho_factor(precision), identity)
        blocks = posterior.reshape(count, size, count, size).swapaxes(1, 2)
        kernels = blocks @ information
        state = posterior @ (weighted @ self.measured[..., None]).ravel()
        return (
            state.reshape(count, size),
            blocks[own, own],
            (kernels @ blocks.mT).sum(axis=1),
            kernels.sum(axis=1),
        )


def series() -> None:
    short = _Series(180)
    for one, other in zip(short.ours(), short.dense(), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-8)
    cost = time_call(short.ours, 9)
    report(
        "Time series, 180 times of 32 unknowns", cost, "dense Cholesky", time_call(short.dense), 100
    )
    memory = time_command(sys.executable, "-m", "benchmarks.inversion", repeats=1).megabytes
    long = Cost(time_call(_Series(21_900).ours).seconds, memory)
    report(
        "Time series, ten years (21,900 times)",
        long,
        "the same rate as at 180",
        Cost(cost.seconds * 21_900 / 180),
        1 / 1.5,
    )


if __name__ == "__main__":
    _Series(21_900).ours()
