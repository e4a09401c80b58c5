"""Ozonesonde flights in WOUDC Extended CSV."""

import csv
import re
from dataclasses import dataclass, field

from archive.errors import FileError
from archive.formats.cells import (
    DELIMITERS,
    NumberFormat,
    note_open_end,
    parse_times,
    says_simulated,
)
from archive.formats.content import Content
from archive.formats.measured import Measured, convert
from archive.formats.sonde import Flight, batch_of_flights
from archive.model import Array, Batch, Origin
from archive.times import parse_utc_offset

_TABLE_NAME = re.compile(r'\s*"?\s*#\s*(\w+)\s*"?[\s,;|"]*$')
_COORDINATES = {
    "pressure": ("pressure_hpa", "hPa", "hPa"),
    "gpheight": ("altitude_km", "m", "km"),
    "duration": ("elapsed_s", "s", "s"),
}
_VARIABLES = {
    "o3partialpressure": ("O3", "mPa"),
    "temperature": ("temperature", "C"),
    "relativehumidity": ("relative_humidity", "%"),
}
_MISSPELT = {"relativehumidty": "relativehumidity"}


@dataclass
class _Table:
    name: str
    line: int
    headings: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def column(self, key: str) -> list[str]:
        """The cells under a heading in lower case. Rows may stop short."""
        keys = [re.sub(r"[\s_]", "", heading).casefold() for heading in self.headings]
        keys = [_MISSPELT.get(each, each) for each in keys]
        position = keys.index(key) if key in keys else None
        return [
            row[position] if position is not None and position < len(row) else ""
            for row in self.rows
        ]

    def first(self, key: str, required: bool = False) -> str:
        cell = next(iter(self.column(key)), "")
        if required and not cell:
            raise FileError(f"#{self.name} gives no {key}", next(iter(self.lines), self.line))
        return cell


def recognises(content: Content) -> bool:
    return content.is_text and _content_line(content) is not None


def read(content: Content) -> Batch:
    delimiter = _delimiter(content)
    tables = _tables(content, delimiter)
    category = _first_table(tables, "CONTENT").first("category", required=True)
    if category.casefold() != "ozonesonde":
        reason = (
            "this reader takes only"
            if category.casefold() == "lidar"
            else "it has no profile, unlike"
        )
        raise FileError(f"it is a WOUDC {category} file; {reason} OzoneSonde files")
    for table in tables:
        if table.name in ("PROFILE", "LOCATION"):
            _check_rows(table, content)
        elif table.name == "PROFILE_UNCERTAINTY":
            content.notes.append("#PROFILE_UNCERTAINTY is not read, so the errors are missing")
    numeric = [
        row for table in tables if table.name in ("PROFILE", "LOCATION") for row in table.rows
    ]
    numbers = NumberFormat.detect(content, numeric, delimiter)
    flights = [_flight(content, numbers, *each) for each in _split_flights(tables)]
    origin = Origin("woudc-ozonesonde", simulated=says_simulated(content.lines))
    return batch_of_flights(flights, origin, content.notes)


def _content_line(content: Content) -> int | None:
    for index, line in enumerate(content.lines[:500]):
        if (name := _TABLE_NAME.match(line)) and name[1].upper() == "CONTENT":
            return index
    return None


def _delimiter(content: Content) -> str:
    following = content.lines[_content_line(content) or 0 :]
    heading = next((line for line in following if "category" in line.casefold()), "")
    return max(DELIMITERS, key=heading.count)


def _tables(content: Content, delimiter: str) -> list[_Table]:
    tables: list[_Table] = []
    for number, line in enumerate(content.lines, 1):
        if name := _TABLE_NAME.match(line):
            tables.append(_Table(name[1].upper(), number))
        elif tables and not line.lstrip('" \t').startswith(("*", "#")):
            # A line at a time, so that a stray quote cannot swallow the rows after it.
            [cells] = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in cells]
            table = tables[-1]
            if any(cells) and not table.headings:
                table.headings = cells
            elif any(cells) and cells != table.headings:
                table.rows.append(cells)
                table.lines.append(number)
    return tables


def _first_table(tables: list[_Table], name: str) -> _Table:
    for table in tables:
        if table.name == name and table.rows:
            return table
    raise FileError(f"it has no #{name} table with data")


def _check_rows(table: _Table, content: Content) -> None:
    width = len(table.headings)
    for row, line in zip(table.rows, table.lines, strict=True):
        if any(row[width:]):
            raise FileError(f"the row has {len(row)} fields under {width} headings", line)
    if (
        table.name != "PROFILE"
        or not table.rows
        or "".join(content.lines[table.lines[-1] :]).strip()
    ):
        return
    # Rows may leave out empty fields at their end, so the last is judged by the ones before it.
    *earlier, last = map(len, table.rows)
    open_ended = table.lines[-1] == len(content.lines)
    usual = min(earlier[-1:] if open_ended else earlier, default=width if open_ended else 0)
    if last < min(usual, width):
        raise FileError(
            f"the file is cut off: its last row has {last} of {usual} fields", table.lines[-1]
        )
    if last < width or table.headings[-1].casefold() != "sampletemperature":
        note_open_end(content)


def _split_flights(tables: list[_Table]) -> list[tuple[dict[str, _Table], _Table]]:
    """Each profile with the tables that describe it.

    A #PROFILE with no new #TIMESTAMP before it continues the flight. Of several #TIMESTAMP tables
    before the first, the first is the launch; one after the last profile is the flight's end.
    """
    _first_table(tables, "PROFILE")
    about = {name: _first_table(tables, name) for name in ("TIMESTAMP", "LOCATION")}
    flights: list[tuple[dict[str, _Table], _Table]] = []
    fresh: dict[str, _Table] = {}
    for table in (each for each in tables if each.rows):
        if table.name != "PROFILE":
            if table.name not in fresh or flights or table.name == "CONTENT":
                fresh[table.name] = table
            continue
        if flights and "TIMESTAMP" not in fresh:
            flight = flights[-1][1]
            if table.headings != flight.headings:
                raise FileError("#PROFILE continues with other columns", table.line)
            flight.rows += table.rows
            flight.lines += table.lines
        else:
            about = about | fresh
            flights.append((about, table))
        fresh = {}
    return flights


def _flight(
    content: Content, numbers: NumberFormat, about: dict[str, _Table], profile: _Table
) -> Flight:
    def column(key: str) -> Array:
        return numbers.column(profile.column(key), profile.lines, key)

    if not any(profile.column("pressure")):
        raise FileError("#PROFILE has no Pressure", profile.line)
    if not any(profile.column("o3partialpressure")):
        content.notes.append("#PROFILE has no O3PartialPressure, so no ozone is stored")
    location = about["LOCATION"]
    latitude, longitude = (
        numbers.one(location.first(key, required=True), location.lines[0], key)
        for key in ("latitude", "longitude")
    )
    platform = about.get("PLATFORM", _Table("PLATFORM", 0))
    # Spreadsheets drop the leading zeros of an id.
    number = platform.first("id").lstrip("0")
    return Flight(
        time=_launch_time(content, about["TIMESTAMP"]),
        latitude=latitude,
        longitude=longitude,
        position_line=location.lines[0],
        station=platform.first("name") or None,
        station_id=number.zfill(3) if number else None,
        header={
            f"{table.name}.{heading}": cell
            for table in about.values()
            if len(table.rows) == 1
            for heading, cell in zip(table.headings, table.rows[0], strict=False)
            if cell
        },
        lines=profile.lines,
        coordinates={
            name: convert(column(key), units, stored, key)
            for key, (name, units, stored) in _COORDINATES.items()
        },
        variables=[
            Measured(name, units, {"value": column(key)})
            for key, (name, units) in _VARIABLES.items()
        ],
    )


def _launch_time(content: Content, stamp: _Table) -> int:
    offset, date, clock = (stamp.first(key, required=True) for key in ("utcoffset", "date", "time"))
    [local] = parse_times(content, [f"{date} {clock}"], stamp.lines[:1])
    try:
        return int(local) - parse_utc_offset(offset)
    except ValueError as error:
        raise FileError(f"UTCOffset {error}", stamp.lines[0]) from None
