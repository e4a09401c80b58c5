"""Columns as rows and as CSV, in which text from a file stays text."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import chain
from typing import Any, TextIO

Row = Sequence[Any]
Table = tuple[Sequence[str], Iterable[Row]]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_PER_SLICE = 50_000


def from_columns(parts: Iterable[Mapping[str, Any]], simulated: bool = False) -> Table:
    """Rows from one or more sets of numpy columns. Simulated results say so in a last column."""
    first, rest = next(parts := iter(parts)), parts

    def rows() -> Iterator[Row]:
        for columns in chain([first], rest):
            for start in range(0, len(next(iter(columns.values()))), _ROWS_PER_SLICE):
                lists = [
                    (values.astype("datetime64[us]") if name == "time" else values)[
                        start : start + _ROWS_PER_SLICE
                    ].tolist()
                    for name, values in columns.items()
                ]
                yield from zip(*lists, *[[1] * len(lists[0])] * simulated, strict=True)

    return [*first, *["simulated"] * simulated], rows()


def plain_cell(value: Any) -> Any:
    """The same few types, whichever database or array a value came from."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, bool):
        return int(value)
    if value is None or isinstance(value, int | str | dict | list):
        return value
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else plain_cell(float(value))
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    return bytes(value).hex() if isinstance(value, bytes | memoryview) else str(value)


def _csv_cell(value: Any) -> Any:
    value = plain_cell(value)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        # A spreadsheet would run it as a formula.
        return f"'{value}"
    return json.dumps(value) if isinstance(value, dict | list) else value


def write_csv(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, names))
    # Plain numbers are nearly all cells, and are let through without a call.
    writer.writerows(
        [cell if type(cell) in (int, float) and cell == cell else _csv_cell(cell) for cell in row]
        for row in rows
    )


def printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)
