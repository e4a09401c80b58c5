"""The compiled sum over Voigt lines, with its derivatives."""

import numpy as np
from numba import njit

from retrieval.base import Array
from retrieval.radiative.lines import LineState

_ROOT_PI = float(np.sqrt(np.pi))
_TERMS = 32
_SCALE = float(np.sqrt(_TERMS / np.sqrt(2)))


def _weideman_coefficients() -> Array:
    """Weideman (1994), SIAM J. Numer. Anal. 31, 1497, eq. 7; the highest power comes first."""
    angle = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angle / 2)
    harmonics = np.cos(np.outer(np.arange(_TERMS, 0, -1), angle))
    return harmonics @ (np.exp(-(t**2)) * (_SCALE**2 + t**2)) / (4 * _TERMS)


_COEFFICIENTS = _weideman_coefficients()


@njit(cache=True, nogil=True, inline="always", error_model="numpy")
def faddeeva(z: complex) -> tuple[complex, complex]:
    """w(z) and its derivative, for Im z >= 0."""
    size = z.real**2 + z.imag**2
    if size > 225:
        # The asymptotic series, in which the derivative suffers no cancellation.
        inverse = z.conjugate() * (1 / size)
        q = inverse * inverse
        tail = q * (0.5 + q * (0.75 + q * (1.875 + q * 6.5625)))
        return (1j / _ROOT_PI) * inverse * (1 + tail), (-2j / _ROOT_PI) * tail
    below = _SCALE - 1j * z
    inverse = below.conjugate() * (1 / (below.real**2 + below.imag**2))
    ratio = (_SCALE + 1j * z) * inverse
    series = 0j
    for coefficient in _COEFFICIENTS:
        series = series * ratio + coefficient
    w = (2 * series * inverse + 1 / _ROOT_PI) * inverse
    return w, 2j / _ROOT_PI - 2 * z * w


@njit(cache=True, nogil=True, error_model="numpy")
def sum_lines(lines: LineState, frequency: Array, microwave: bool, cutoff: float) -> Array:
    """By level and frequency: absorption for a mixing ratio of 1, and its slopes by ln T and vmr.

    `microwave` adds the mirror line and the factor (f / f0)^2 of Van Vleck and Weisskopf. A line
    ends at `cutoff` from its centre, and is lowered by its value there.
    """
    levels, count = lines.centre.shape
    result = np.zeros((3, levels, len(frequency)))
    for level in range(levels):
        for line in range(count):
            at = level, line
            per_doppler, lorentz, mixing = (
                1 / lines.doppler[at],
                lines.lorentz[at],
                lines.mixing[at],
            )
            height, per_centre = per_doppler / _ROOT_PI, 1 / lines.centre[at]
            edge = cutoff**2 + lorentz**2
            floor = lorentz / edge / np.pi
            floor_by_width = (1 - 2 * lorentz**2 / edge) / edge / np.pi
            for column in range(len(frequency)):
                f = frequency[column]
                shape = by_width = by_mixing = by_log_doppler = 0.0
                for side in range(2 if microwave else 1):
                    offset = (-f if side else f) - lines.centre[at]
                    if abs(offset) < cutoff:
                        z = complex(offset * per_doppler, lorentz * per_doppler)
                        w, slope = faddeeva(z)
                        mixed = complex(height, -height * mixing)
                        shape += (mixed * w).real - floor
                        by_width -= (mixed * slope).imag * per_doppler + floor_by_width
                        by_mixing += height * w.imag
                        by_log_doppler -= (mixed * (w + z * slope)).real
                strength = lines.strength[at] * ((f * per_centre) ** 2 if microwave else 1.0)
                result[0, level, column] += strength * shape
                result[1, level, column] += strength * (
                    shape * lines.strength_log_slope[at]
                    + by_width * lines.lorentz_slope[at]
                    + by_mixing * lines.mixing_slope[at]
                    + by_log_doppler / 2
                )
                result[2, level, column] += strength * by_width * lines.lorentz_by_vmr[at]
    return result
