"""What the readers of balloon flights share."""

import json
from dataclasses import dataclass

import numpy as np

from archive.formats.assembly import Axis, assemble
from archive.formats.geolocation import geolocation
from archive.formats.measured import Measured
from archive.model import Batch, Columns, Origin, Profiles, concatenate


@dataclass(frozen=True)
class Flight:
    time: int
    latitude: float
    longitude: float
    position_line: int
    station: str | None
    station_id: str | None
    header: dict[str, str]
    lines: list[int]
    coordinates: Columns
    variables: list[Measured]


def batch_of_flights(flights: list[Flight], origin: Origin, notes: list[str]) -> Batch:
    soundings = geolocation(
        np.array([flight.time for flight in flights]),
        np.array([flight.latitude for flight in flights]),
        np.array([flight.longitude for flight in flights]),
        [flight.position_line for flight in flights],
    )
    soundings["station"] = np.array([each.station or each.station_id for each in flights], object)
    soundings["station_id"] = np.array([flight.station_id for flight in flights], object)
    soundings["attributes"] = np.array([json.dumps(flight.header) for flight in flights], object)
    by_variable: dict[str, list[Profiles]] = {}
    for row, flight in enumerate(flights):
        offsets = np.array([0, len(flight.lines)])
        axis = Axis(offsets, np.array([row]), flight.coordinates, flight.lines, balloon=True)
        for profiles in assemble(axis, flight.variables, notes):
            by_variable.setdefault(profiles.variable, []).append(profiles)
    profiles_by_variable = [concatenate(parts) for parts in by_variable.values()]
    return Batch(soundings, profiles_by_variable, origin=origin, notes=notes)
