"""Optimal estimation for any forward model. Only the names in `__all__` are promised to stay."""

from retrieval.base import RetrievalError
from retrieval.estimation.budget import ErrorBudget
from retrieval.estimation.covariance import correlation_matrix, error_patterns, profile_covariance
from retrieval.estimation.problem import Noise, Problem, stored_jacobian
from retrieval.estimation.series import solve_series
from retrieval.estimation.solution import Solution
from retrieval.estimation.solvers import Stopping, solve
from retrieval.estimation.sweep import Term

__all__ = [
    "ErrorBudget",
    "Noise",
    "Problem",
    "RetrievalError",
    "Solution",
    "Stopping",
    "Term",
    "correlation_matrix",
    "error_patterns",
    "profile_covariance",
    "solve",
    "solve_series",
    "stored_jacobian",
]
