"""Corrections of a radiosonde's humidity for its sensor's time lag and temperature dependence."""

from typing import Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from archive.model import Array

_Positive = Annotated[float, Field(gt=0)]
_FREEZING_K = 273.15


class HumidityCorrection(BaseModel):
    """A sensor's coefficients by temperature, beyond which it gives no value."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    dataset: str
    temperature_c: tuple[Annotated[float, Field(ge=-120, le=70)], ...] = Field(min_length=2)
    time_constant_s: tuple[_Positive, ...] = ()
    factor: tuple[_Positive, ...] = ()
    smoothing_s: float = Field(default=30, ge=0)

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        lengths = {len(each) for each in (self.time_constant_s, self.factor) if each}
        if lengths | {len(set(self.temperature_c))} != {len(self.temperature_c)} or not lengths:
            raise ValueError("time_constant_s or factor needs a number for each temperature_c")
        return self

    def corrected(self, humidity: Array, temperature_k: Array, elapsed_s: Array) -> Array:
        """The sensor follows dU/dt = (ambient - U) / tau, which is solved for the ambient."""
        order = np.argsort(self.temperature_c)

        def at_temperature(values: Array) -> Array:
            table = _FREEZING_K + np.array(self.temperature_c)[order]
            return np.interp(temperature_k, table, values[order], np.nan, np.nan)

        if self.time_constant_s:
            lag = np.exp(at_temperature(np.log(self.time_constant_s)))
            humidity = humidity + lag * _rate(humidity, elapsed_s, self.smoothing_s)
        return humidity * at_temperature(np.array(self.factor)) if self.factor else humidity


def _rate(values: Array, time: Array, window: float) -> Array:
    """The slope across the window around each reading, and at least across its neighbours."""
    known = np.flatnonzero(np.isfinite(values + time))
    rate = np.full(len(values), np.nan)
    times, first = np.unique(time[known], return_index=True)
    if len(times) > 1:
        readings, place = values[known][first], np.searchsorted(times, time[known])
        early = np.minimum(time[known] - window / 2, times.take(place - 1, mode="clip")).clip(
            times[0]
        )
        late = np.maximum(time[known] + window / 2, times.take(place + 1, mode="clip"))
        late = late.clip(max=times[-1])
        rise = np.interp(late, times, readings) - np.interp(early, times, readings)
        rate[known] = rise / (late - early)
    return rate
