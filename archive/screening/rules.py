"""One screening rule: what a field must be for a profile or level to be kept."""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, field_validator, model_validator

from archive.flags import Flag
from archive.model import Array
from archive.variables import standard_name

ProfileField = Literal[
    "status",
    "quality",
    "convergence",
    "chi_square",
    "degrees_of_freedom",
    "iterations",
    "solar_zenith_deg",
]
LevelField = Literal[
    "value",
    "random_error",
    "systematic_error",
    "response",
    "resolution_km",
    "resolution_h",
    "error_ratio",
    "pressure_hpa",
    "altitude_km",
]
# Quality documents round their pressures: "261 hPa" is the level 261.016.
_PRESSURE_ALLOWANCE = 0.01


class Rule(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    field: Literal[ProfileField, LevelField, "flags"]
    above: float | None = None
    below: float | None = None
    at_least: float | None = None
    at_most: float | None = None
    even: Literal[True] | None = None
    without: tuple[str, ...] = ()
    if_missing: Literal["remove", "keep"] = "remove"
    variables: tuple[str, ...] = ()
    datasets: tuple[str, ...] = ()
    at_pressures_hpa: tuple[float, float] | None = None

    @field_validator("without")
    @classmethod
    def _known_flags(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        known = [name.lower() for name in Flag.__members__]
        if unknown := set(names) - set(known):
            raise ValueError(f"{unknown.pop()!r} is not one of the flags {', '.join(known)}")
        return names

    @model_validator(mode="after")
    def _has_a_test(self) -> Self:
        limits = (self.above, self.below, self.at_least, self.at_most, self.even)
        has_limit = any(limit is not None for limit in limits)
        if self.field == "flags" and (has_limit or not self.without):
            raise ValueError("the field `flags` takes `without` and no other test")
        if self.field != "flags" and (self.without or not has_limit):
            raise ValueError("give one of `above`, `below`, `at_least`, `at_most` and `even`")
        lower = [limit for limit in (self.above, self.at_least) if limit is not None]
        upper = [limit for limit in (self.below, self.at_most) if limit is not None]
        if lower and upper and max(lower) > min(upper):
            raise ValueError("the lower limit is above the upper one, so nothing could pass")
        return self

    def applies_to(self, dataset: str, variable: str) -> bool:
        variables = {standard_name(name).casefold() for name in self.variables}
        named = not variables or variable.casefold() in variables
        return named and (not self.datasets or dataset in self.datasets)

    def fails(self, values: Array) -> Array:
        if self.field == "flags":
            return values & sum({int(Flag[name.upper()]) for name in self.without}) != 0
        allowance = _PRESSURE_ALLOWANCE if self.field == "pressure_hpa" else 0
        failed = np.isnan(values) if self.if_missing == "remove" else np.zeros(len(values), bool)
        if self.above is not None:
            failed |= values <= self.above
        if self.below is not None:
            failed |= values >= self.below
        if self.at_least is not None:
            failed |= values < self.at_least * (1 - allowance)
        if self.at_most is not None:
            failed |= values > self.at_most * (1 + allowance)
        if self.even:
            failed |= values % 2 > 0
        return failed

    def reaches(self, pressure_hpa: Array) -> Array:
        low, high = sorted(self.at_pressures_hpa or (0, np.inf))
        return (pressure_hpa >= low * (1 - _PRESSURE_ALLOWANCE)) & (
            pressure_hpa <= high * (1 + _PRESSURE_ALLOWANCE)
        )
