"""Commands that change the archive's contents or schema."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cli.options import Db, Format, Formatted, NewDataset, option
from cli.output import emit, say

if TYPE_CHECKING:
    from archive.jobs.file_run import FileOutcome, Progress


_MOST_NOTES = 10


def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Files, .gz files or folders.", readable=False),
    ],
    dataset: NewDataset,
    reader: Annotated[
        str | None,
        option(
            "NAME", "mls, harp, analysis, woudc, shadoz or csv. Default: by content.", "--reader"
        ),
    ] = None,
    encoding: Annotated[
        str | None, option("NAME", "Of text that is not UTF-8, such as cp1250.", "--encoding")
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option(help="How to read 03/04/2020.")
    ] = None,
    decimal: Annotated[
        Literal["point", "comma"] | None,
        typer.Option(help="The decimal mark, for numbers like 1,234."),
    ] = None,
    db: Db = None,
    form: Formatted = Format.table,
) -> None:
    """Store the profiles in files. Safe to repeat.

    Example: limbase ingest MLS-Aura_L2GP-O3_*.he5 --dataset mls
    """
    from archive.formats.content import TextOptions
    from archive.jobs.ingest import ingest

    with progress_display() as (progress, _):
        run = ingest(
            db, paths, dataset, reader, TextOptions(encoding, date_order, decimal), progress
        )
    finish_files(run.run_id, dataset, run.outcomes, form, {})


def finish_files(
    run_id: int, dataset: str, files: list["FileOutcome"], form: Format, more: dict[str, int]
) -> None:
    from archive.jobs.file_run import totals

    row = {"run_id": run_id, "dataset": dataset} | totals(files) | more
    emit((list(row), [list(row.values())]), form)
    if row["failed"]:
        say(f"Files that failed: {row['failed']}. `limbase runs {run_id}` lists them.")
        raise typer.Exit(1)




def _report(file: "FileOutcome", prefix: str, always: bool) -> None:
    if file.error:
        say(f"{prefix}FAILED {file.path}: {file.error}")
    elif file.outcome == "stored" and (always or file.notes or file.superseded):
        replaced = f", superseding {file.superseded:,}" if file.superseded else ""
        counts = {"profiles": file.profiles, "cloud indices": file.cloud_indices}
        held = ", ".join(f"{n:,} {name}" for name, n in counts.items() if n) or "a gridded analysis"
        say(f"{prefix}stored {file.path}: {held}{replaced}")
        for note in file.notes[:_MOST_NOTES]:
            say(f"  note: {note}")
        if more := file.notes[_MOST_NOTES:]:
            say(f"  and {len(more):,} more notes, in the view `sources`")
    elif always:
        say(f"{prefix}unchanged {file.path}: it was stored before")


COMMANDS = (ingest,)
