"""Commands that change the archive's contents or schema."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from cli.options import Db, Format, Formatted, option
from cli.output import emit, say

if TYPE_CHECKING:
    from archive.jobs.ingest import FileOutcome, Progress


def ingest(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Files, .gz files or folders.", readable=False),
    ],
    dataset: Annotated[
        str, option("NAME", "Your name for this instrument and version.", "--dataset")
    ],
    reader: Annotated[
        str | None,
        option("NAME", "mls, harp, woudc, shadoz or csv. Default: from the content.", "--reader"),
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

    with _progress() as progress:
        report = ingest(
            db, paths, dataset, reader, TextOptions(encoding, date_order, decimal), progress
        )
    totals = {"run_id": report.run_id, "dataset": dataset} | report.totals
    emit((list(totals), [list(totals.values())]), form)
    if report.totals["failed"]:
        say(f"Files that failed: {totals['failed']}. `limbase runs {report.run_id}` lists them.")
        raise typer.Exit(1)


def upgrade(db: Db = None) -> None:
    """Bring an older archive to this version's schema."""
    from archive.store.database import upgrade

    before, after = upgrade(db)
    say(
        f"The archive is up to date, at schema {after}."
        if before == after
        else f"Upgraded from schema {before} to {after}."
    )


@contextmanager
def _progress() -> Iterator["Progress"]:
    """A bar on a terminal; elsewhere a line a file, for the log."""
    if not sys.stderr.isatty():
        yield lambda file, number, total: _report(file, f"[{number}/{total}] ", always=True)
        return
    from rich import console, progress

    columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("ingest", total=None)

        def advance(file: "FileOutcome", number: int, total: int) -> None:
            _report(file, "", always=False)
            bar.update(task, completed=number, total=total)

        yield advance


def _report(file: "FileOutcome", prefix: str, always: bool) -> None:
    if file.error:
        say(f"{prefix}FAILED {file.path}: {file.error}")
    elif file.outcome == "stored" and (always or file.notes or file.superseded):
        replaced = f", superseding {file.superseded:,}" if file.superseded else ""
        say(f"{prefix}stored {file.path}: {file.profiles:,} profiles{replaced}")
        for note in file.notes:
            say(f"  note: {note}")
    elif always:
        say(f"{prefix}unchanged {file.path}: these bytes were stored before")
