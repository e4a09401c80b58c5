"""The compiled sum over Voigt lines, with its derivatives."""

import numpy as np
from numba import njit

from retrieval.base import Array
from retrieval.radiative.lines import LineState

_ROOT_PI = float(np.sqrt(np.pi))
_TERMS = 32
_FAR_SQUARED = 225
_SCALE = float(np.sqrt(_TERMS / np.sqrt(2)))


def _weideman_coefficients() -> Array:
    """Weideman (1994), SIAM J. Numer. Anal. 31, 1497, eq. 7; the highest power comes first."""
    angle = np.pi * np.arange(1 - 2 * _TERMS, 2 * _TERMS) / (2 * _TERMS)
    t = _SCALE * np.tan(angle / 2)
    harmonics = np.cos(np.outer(np.arange(_TERMS, 0, -1), angle))
    return harmonics @ (np.exp(-(t**2)) * (_SCALE**2 + t**2)) / (4 * _TERMS)


_COEFFICIENTS = _weideman_coefficients()


@njit(cache=True, nogil=True, inline="always", error_model="numpy", fastmath={"contract"})
def _far_faddeeva(z: complex) -> tuple[complex, complex]:
    """The asymptotic series, in which the derivative suffers no cancellation."""
    inverse = z.conjugate() * (1 / (z.real**2 + z.imag**2))
    q = inverse * inverse
    tail = q * (0.5 + q * (0.75 + q * (1.875 + q * 6.5625)))
    return (1j / _ROOT_PI) * inverse * (1 + tail), (-2j / _ROOT_PI) * tail


@njit(cache=True, nogil=True, inline="always", error_model="numpy")
def faddeeva(z: complex) -> tuple[complex, complex]:
    """w(z) and its derivative, for Im z >= 0."""
    if z.real**2 + z.imag**2 > _FAR_SQUARED:
        return _far_faddeeva(z)
    below = _SCALE - 1j * z
    inverse = below.conjugate() * (1 / (below.real**2 + below.imag**2))
    ratio = (_SCALE + 1j * z) * inverse
    series = 0j
    for coefficient in _COEFFICIENTS:
        series = series * ratio + coefficient
    w = (2 * series * inverse + 1 / _ROOT_PI) * inverse
    return w, 2j / _ROOT_PI - 2 * z * w


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def sum_lines(lines: LineState, frequency: Array, microwave: bool, cutoff: float) -> Array:
    """By level and frequency: absorption for a mixing ratio of 1, and its slopes by ln T and vmr.

    `microwave` adds the mirror line and the factor (f / f0)^2 of Van Vleck and Weisskopf. A line
    ends at `cutoff` from its centre, and is lowered by its value there. The inner loops are over
    levels, and vectorised; the few points in a Doppler core are then done again one by one.
    """
    levels, count = lines.centre.shape
    result = np.zeros((len(frequency), 3, levels))
    w_real, w_imag, slope_real, slope_imag = (
        np.empty(levels),
        np.empty(levels),
        np.empty(levels),
        np.empty(levels),
    )
    for line in range(count):
        centre, lorentz, mixing = (
            lines.centre[:, line].copy(),
            lines.lorentz[:, line].copy(),
            lines.mixing[:, line].copy(),
        )
        per_doppler = 1 / lines.doppler[:, line]
        strength = lines.strength[:, line] / (centre**2 if microwave else np.ones(levels))
        log_slope, width_slope = (
            lines.strength_log_slope[:, line].copy(),
            lines.lorentz_slope[:, line].copy(),
        )
        mixing_slope, width_by_vmr = (
            lines.mixing_slope[:, line].copy(),
            lines.lorentz_by_vmr[:, line].copy(),
        )
        edge = cutoff**2 + lorentz**2
        floor, floor_by_width = lorentz / edge / np.pi, (1 - 2 * lorentz**2 / edge) / edge / np.pi
        lowest, highest, core = (
            centre.min(),
            centre.max(),
            np.sqrt(_FAR_SQUARED) / per_doppler.min(),
        )
        for column in range(len(frequency)):
            factor = frequency[column] ** 2 if microwave else 1.0
            total, by_log_temperature, by_vmr = (
                result[column, 0],
                result[column, 1],
                result[column, 2],
            )
            for side in range(2 if microwave else 1):
                f = -frequency[column] if side else frequency[column]
                apart = max(lowest - f, f - highest)
                if apart >= cutoff:
                    continue
                for k in range(levels):
                    w, slope = _far_faddeeva(
                        complex((f - centre[k]) * per_doppler[k], lorentz[k] * per_doppler[k])
                    )
                    w_real[k], w_imag[k], slope_real[k], slope_imag[k] = (
                        w.real,
                        w.imag,
                        slope.real,
                        slope.imag,
                    )
                for k in range(levels if apart <= core else 0):
                    z = complex((f - centre[k]) * per_doppler[k], lorentz[k] * per_doppler[k])
                    if z.real**2 + z.imag**2 <= _FAR_SQUARED:
                        w, slope = faddeeva(z)
                        w_real[k], w_imag[k], slope_real[k], slope_imag[k] = (
                            w.real,
                            w.imag,
                            slope.real,
                            slope.imag,
                        )
                # The four arrays are used again, for the shape and its slopes.
                for k in range(levels):
                    z = complex((f - centre[k]) * per_doppler[k], lorentz[k] * per_doppler[k])
                    w, slope = complex(w_real[k], w_imag[k]), complex(slope_real[k], slope_imag[k])
                    height = per_doppler[k] * (1 / _ROOT_PI)
                    mixed = complex(height, -height * mixing[k])
                    w_real[k] = (mixed * w).real - floor[k]
                    w_imag[k] = height * w.imag
                    slope_real[k] = -(mixed * (w + z * slope)).real
                    slope_imag[k] = -(mixed * slope).imag * per_doppler[k] - floor_by_width[k]
                shape, by_mixing, by_log_doppler, by_width = w_real, w_imag, slope_real, slope_imag
                for k in range(levels):
                    scale = factor * strength[k] * (abs(f - centre[k]) < cutoff)
                    total[k] += scale * shape[k]
                    by_vmr[k] += scale * by_width[k] * width_by_vmr[k]
                    by_log_doppler[k] = scale * (
                        by_log_doppler[k] / 2
                        + shape[k] * log_slope[k]
                        + by_width[k] * width_slope[k]
                        + by_mixing[k] * mixing_slope[k]
                    )
                for k in range(levels):
                    by_log_temperature[k] += by_log_doppler[k]
    return np.ascontiguousarray(result.transpose(1, 2, 0))
