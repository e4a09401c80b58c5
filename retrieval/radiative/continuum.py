"""Microwave continua of Rosenkranz's 1998 model (Radio Sci. 33, 919): water, oxygen, nitrogen."""

import numpy as np

from retrieval.base import Array


def continuum(
    frequency: Array, pressure: Array, temperature: Array, water: Array, dry_scale: float = 1.0
) -> tuple[Array, Array, Array]:
    """By level and frequency: absorption in 1/km, and its slopes by ln T and by water's vmr."""
    squared, theta = (frequency / 1e9) ** 2, 300 / temperature[:, None]
    total = pressure[:, None]
    vapour = water[:, None] * total
    dry = total - vapour
    foreign, own = 5.43e-10 * theta**3 * squared, 1.8e-8 * theta**7.5 * squared
    nitrogen = dry_scale * 6.4e-14 * theta**3.55 * squared
    # Oxygen's non-resonant spectrum is a Debye relaxation with this width in GHz.
    width = 0.56e-3 * (dry + 1.1 * vapour) * theta
    oxygen = (
        dry_scale * 1.6e-17 * 5.034e11 / np.pi * theta**2 * squared * width / (squared + width**2)
    )
    by_log_width = (squared - width**2) / (squared + width**2)
    terms = foreign * dry * vapour, own * vapour**2, nitrogen * dry**2, oxygen * dry
    by_log_temperature = -(3 * terms[0] + 7.5 * terms[1] + 3.55 * terms[2])
    by_log_temperature -= (2 + by_log_width) * terms[3]
    by_vapour = foreign * (dry - vapour) + 2 * own * vapour - 2 * nitrogen * dry - oxygen
    by_vapour += terms[3] * by_log_width * 0.1 / (dry + 1.1 * vapour)
    return terms[0] + terms[1] + terms[2] + terms[3], by_log_temperature, by_vapour * total
