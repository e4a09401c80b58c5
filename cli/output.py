"""Tables to standard output or a file, and messages to standard error."""

import json
import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

from archive.errors import LimbaseError, UsageError
from archive.report.drafts import drafting
from archive.report.tables import Row, Table, from_columns, plain_cell, printable, write_csv
from cli.options import Format

__all__ = ["check_destination", "emit", "from_columns", "replacing", "say"]

_ROWS_FOR_WIDTHS = 5000


def say(message: str) -> None:
    print("\n".join(map(printable, message.split("\n"))), file=sys.stderr)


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
    with drafting(path) as draft:
        yield draft
    say(f"Wrote {path}")


def emit(table: Table, form: Format, path: Path | None = None) -> None:
    if path is None:
        _WRITERS[form](sys.stdout, *table)
        sys.stdout.flush()
        return
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        _WRITERS[Format(path.suffix.lower()[1:])](stream, *table)


def _write_json(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    # A join can give two columns one name, and an object would keep only the last.
    keys = [f"{name}_{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
    stream.write("[")
    for number, row in enumerate(rows):
        cells = (
            str(c) if isinstance(c, float) and math.isinf(c) else c for c in map(plain_cell, row)
        )
        record = json.dumps(dict(zip(keys, cells, strict=True)), default=plain_cell)
        stream.write(f"{',' * bool(number)}\n{record}")
    stream.write("\n]\n")


def _write_aligned(stream: TextIO, names: Sequence[str], rows: Iterable[Row]) -> None:
    """Never cuts a cell. Numbers are shortened only for a terminal, where no program reads them."""
    number_format = ".6g" if stream.isatty() else ""

    def text(value: Any) -> str:
        value = plain_cell(value)
        if isinstance(value, float):
            return format(value, number_format)
        return "" if value is None else printable(str(value))

    first = list(islice(rows := iter(rows), _ROWS_FOR_WIDTHS))
    widths = [max(len(text(row[i])) for row in [names, *first]) for i in range(len(names))]
    numeric = [
        any(isinstance(plain_cell(row[i]), int | float) for row in first) for i in range(len(names))
    ]
    for row in chain([names], first, rows):
        cells = zip(map(text, row), widths, numeric, strict=True)
        line = "  ".join(
            cell.rjust(width) if right else cell.ljust(width) for cell, width, right in cells
        )
        print(line.rstrip(), file=stream)


_WRITERS = {Format.table: _write_aligned, Format.csv: write_csv, Format.json: _write_json}
