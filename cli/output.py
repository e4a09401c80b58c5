"""Tables to standard output or a file, and messages to standard error."""

import csv
import json
import math
import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from archive.errors import LimbaseError, UsageError
from cli.options import Format

Row = Sequence[Any]
Table = tuple[Sequence[str], Iterable[Row]]

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_FOR_WIDTHS = 5000
_ROWS_PER_SLICE = 50_000


def say(message: str) -> None:
    print("\n".join(map(_printable, message.split("\n"))), file=sys.stderr)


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


def check_destination(path: Path | None, suffixes: Sequence[str] = (".csv", ".json")) -> None:
    """Before the work starts, so that none is wasted."""
    if path is None:
        return
    if path.suffix.lower() not in suffixes:
        raise UsageError(f"{path}: the output file must end in one of {', '.join(suffixes)}.")
    if not path.absolute().parent.is_dir():
        raise LimbaseError(f"{path}: its folder does not exist.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` only when it is whole."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        if not draft.exists():
            raise LimbaseError(f"There was nothing to write to {path}.")
        draft.replace(path)
    except OSError as error:
        raise LimbaseError(f"{path}: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)
    say(f"Wrote {path}")


def emit(table: Table, form: Format, path: Path | None = None) -> None:
    if path is None:
        _WRITERS[form](sys.stdout, *table)
        sys.stdout.flush()
        return
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        _WRITERS[Format(path.suffix.lower()[1:])](stream, *table)


def _plain(value: Any) -> Any:
    """The same few types, whichever database or array a value came from."""
    if isinstance(value, float):
        return None if math.isnan(value) else value
    if isinstance(value, bool):
        return int(value)
    if value is None or isinstance(value, int | str | dict | list):
        return value
    if isinstance(value, Decimal):
        return int(value) if value.as_tuple().exponent == 0 else _plain(float(value))
    if isinstance(value, datetime):
        return value.isoformat(sep=" ")
    return bytes(value).hex() if isinstance(value, bytes | memoryview) else str(value)


def _csv_cell(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        # A spreadsheet would run it as a formula.
        return f"'{value}"
    return json.dumps(value) if isinstance(value, dict | list) else value


def _write_csv(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_csv_cell, names))
    # Plain numbers are nearly all cells, and are let through without a call.
    writer.writerows(
        [cell if type(cell) in (int, float) and cell == cell else _csv_cell(cell) for cell in row]
        for row in rows
    )


def _write_json(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    # A join can give two columns one name, and an object would keep only the last.
    keys = [f"{name}_{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
    stream.write("[")
    for number, row in enumerate(rows):
        cells = (str(c) if isinstance(c, float) and math.isinf(c) else c for c in map(_plain, row))
        record = json.dumps(dict(zip(keys, cells, strict=True)), default=_plain)
        stream.write(f"{',' * bool(number)}\n{record}")
    stream.write("\n]\n")


def _write_aligned(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    """Never cuts a cell. Numbers are shortened only for a terminal, where no program reads them."""
    number_format = ".6g" if stream.isatty() else ""

    def text(value: Any) -> str:
        value = _plain(value)
        if isinstance(value, float):
            return format(value, number_format)
        return "" if value is None else _printable(str(value))

    first = list(islice(rows := iter(rows), _ROWS_FOR_WIDTHS))
    widths = [max(len(text(row[i])) for row in [names, *first]) for i in range(len(names))]
    numeric = [
        any(isinstance(_plain(row[i]), int | float) for row in first) for i in range(len(names))
    ]
    for row in chain([names], first, rows):
        cells = zip(map(text, row), widths, numeric, strict=True)
        line = "  ".join(
            cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells
        )
        print(line.rstrip(), file=stream)


def _printable(text: str) -> str:
    """Text from a file must not steer the terminal."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], text)


_WRITERS = {Format.table: _write_aligned, Format.csv: _write_csv, Format.json: _write_json}
