"""Choosing profiles by time, region and station."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from archive.errors import UsageError
from archive.model import Array, Profiles
from archive.query.sphere import solar_zenith_deg
from archive.times import DAY, has_clock, parse_time, to_datetime

# After the first two, from Sembhi (2007), table 6.2.
REGIONS = {
    "globe": "90S,90N,180W,180E",
    "tropics": "20S,20N,180W,180E",
    "pacific": "20S,20N,120E,120W",
    "central-america-brazil": "20S,10N,80W,40W",
    "equatorial-africa": "20S,20N,0E,40E",
    "south-atlantic": "30S,0N,40W,10E",
    "south-asia": "10N,30N,50E,120E",
    "micronesia": "20S,10N,100E,160E",
}


@dataclass(frozen=True)
class Region:
    """A box that runs eastward from `west` to `east`, edges included."""

    south: float
    north: float
    west: float
    east: float

    @classmethod
    def parse(cls, given: str | Sequence[float]) -> Self:
        given = REGIONS.get(given.casefold(), given) if isinstance(given, str) else given
        parts = given.split(",") if isinstance(given, str) else [str(each) for each in given]
        edges = [_degrees(*each) for each in zip(parts, ("ns", "ns", "ew", "ew"), strict=False)]
        if len(parts) == 4:
            south, north, west, east = edges
            if -90 <= south <= north <= 90 and abs(west) <= 360 and abs(east) <= 360:
                return cls(south, north, west, east)
        raise UsageError(
            f"The region {given!r} is not SOUTH,NORTH,WEST,EAST in degrees, "
            f"such as -20,20,170,-170 or 20S,20N,170E,170W, nor one of {', '.join(REGIONS)}."
        )

    def holds(self, latitude: Array, longitude: Array) -> Array:
        inside = (latitude >= self.south) & (latitude <= self.north)
        if self.east - self.west >= 360:
            return inside
        # Rounded, so that an edge such as 350.1 holds the longitude -9.9.
        width = round(self.east - self.west, 9) % 360
        return inside & (np.round(longitude - self.west, 9) % 360 <= width + 1e-10)


def _degrees(text: str, hemispheres: str) -> float:
    number = r"\d+\.?\d*|\.\d+"
    match = re.fullmatch(
        rf"([+-]?(?:{number}))|({number})\s*([{hemispheres}])", text.strip().lower()
    )
    if not match:
        return np.nan
    return float(match[1] or match[2]) * (-1 if match[3] in ("s", "w") else 1)


@dataclass(frozen=True)
class Selection:
    """All limits are inclusive."""

    start: int | None = None
    end: int | None = None
    region: Region | None = None
    stations: tuple[str, ...] = ()
    sun: str | None = None
    node: str | None = None

    def __post_init__(self) -> None:
        if self.sun not in (None, "day", "night"):
            raise UsageError(f"--sun is day or night, not {self.sun!r}.")
        if self.node not in (None, "ascending", "descending"):
            raise UsageError(f"--node is ascending or descending, not {self.node!r}.")

    @property
    def columns(self) -> set[str]:
        """What `holds` needs beside time and position."""
        return {
            name for name, on in (("solar_zenith_deg", self.sun), ("ascending", self.node)) if on
        }

    @classmethod
    def parse(
        cls,
        start: object = None,
        end: object = None,
        region: str | Sequence[float] | None = None,
        station: str | Sequence[str] | None = None,
        sun: str | None = None,
        node: str | None = None,
    ) -> Self:
        """An end with no time of day includes that whole day."""
        try:
            first, last = (None if each is None else parse_time(str(each)) for each in (start, end))
        except ValueError as error:
            raise UsageError(f"{str(error).partition(', or ingest')[0]}.") from None
        if last is not None and not has_clock(str(end)):
            last += DAY - 1
        if first is not None and last is not None and first > last:
            raise UsageError(f"The start, {start}, is after the end, {end}.")
        stations = (station,) if isinstance(station, str) else tuple(station or ())
        return cls(
            first, last, None if region is None else Region.parse(region), stations, sun, node
        )

    def holds(self, profiles: Profiles) -> Array:
        """Stations need the archive's list of names and ids: see Scan."""
        column = profiles.per_profile
        keep = np.ones(len(profiles), bool)
        if self.start is not None:
            keep &= column["time"] >= self.start
        if self.end is not None:
            keep &= column["time"] <= self.end
        if self.region:
            keep &= self.region.holds(column["latitude"], column["longitude"])
        if self.sun:
            stated = profiles.profile_column("solar_zenith_deg")
            zenith = solar_zenith_deg(column["time"], column["latitude"], column["longitude"])
            keep &= (np.where(np.isnan(stated), zenith, stated) < 90) == (self.sun == "day")
        if self.node:
            keep &= profiles.profile_column("ascending") == (self.node == "ascending")
        return keep

    def as_settings(self) -> dict[str, Any]:
        start, end = (None if t is None else str(to_datetime(t)) for t in (self.start, self.end))
        region = self.region and list(vars(self.region).values())
        where = {
            "region": region,
            "station": list(self.stations),
            "sun": self.sun,
            "node": self.node,
        }
        return {"start": start, "end": end} | where
