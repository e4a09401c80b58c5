"""Quality flags. Profiles and levels share one set of bits; a bit never changes its meaning."""

from enum import IntFlag


class Flag(IntFlag):
    REJECTED = 1  # the producer says not to use it
    APRIORI_DOMINATED = 2
    NOT_RETRIEVED = 4
    DESCENT = 8  # a balloon level after the lowest pressure
    UNPHYSICAL = 16
    NOT_CONVERGED = 32
    POOR_FIT = 64
    MARKED = 128  # the producer set a flag whose meaning limbase does not know
