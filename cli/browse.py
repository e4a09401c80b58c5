"""Commands that show what the archive holds."""

import json
from typing import Annotated, Any

import typer

from archive.errors import LimbaseError, UsageError
from cli.options import Db, Format, Formatted, Output
from cli.output import check_destination, emit, say

_IDENTITY = (
    "profile_id",
    "dataset",
    "variable",
    "units",
    "time",
    "latitude",
    "longitude",
    "station",
    "simulated",
)


def datasets(db: Db = None, form: Formatted = Format.table) -> None:
    """List the datasets and their variables.

    Example: limbase datasets --format csv
    """
    from archive.store.catalogue import list_datasets
    from archive.store.database import Database

    with Database(db) as database, database.reading() as connection:
        emit(list_datasets(connection), form)


def runs(
    run_id: Annotated[
        int | None, typer.Argument(metavar="RUN_ID", help="Show this run's settings and files.")
    ] = None,
    settings: Annotated[
        bool,
        typer.Option("--settings", help="Print a retrieval's settings, as a file that repeats it."),
    ] = False,
    db: Db = None,
    form: Formatted = Format.table,
) -> None:
    """List ingests, retrievals and analyses, with what failed and why.

    Example: limbase runs 3
    """
    from archive.store import runs
    from archive.store.database import Database

    if settings and run_id is None:
        raise UsageError("--settings needs the id of a run.")
    with Database(db) as database, database.reading() as connection:
        if run_id is None:
            emit(runs.list_runs(connection), form)
            return
        about = runs.describe_run(connection, run_id)
        if settings:
            from archive.toml_files import as_toml

            if about["kind"] != "retrieve":
                raise LimbaseError(
                    f"Run {run_id} is no retrieval; `limbase runs {run_id}` shows its options."
                )
            print(as_toml(about["settings"]["settings"]), end="", flush=True)
            return
        _describe(about | {"settings": json.dumps(about["settings"])}, form)
        emit(runs.list_sources(connection, run_id), form)


def show(
    profile_id: Annotated[int, typer.Argument(metavar="PROFILE_ID")],
    kernel: Annotated[
        bool, typer.Option("--kernel", help="Print its averaging kernel instead.")
    ] = False,
    instant_kernel: Annotated[
        bool,
        typer.Option("--instant-kernel", help="Print the part of it that lies at its own time."),
    ] = False,
    db: Db = None,
    form: Formatted = Format.table,
) -> None:
    """Print one profile as it is stored, unscreened.

    Example: limbase show 1 --format csv
    """
    from archive.store import catalogue, matrices
    from archive.store.database import Database

    with Database(db) as database, database.reading() as connection:
        about = catalogue.describe_profile(connection, profile_id)
        names, rows = catalogue.list_levels(connection, profile_id)
        if kernel := kernel or instant_kernel:
            if about["kernel_id"] is None:
                raise LimbaseError(f"Profile {profile_id} has no averaging kernel.")
            matrix_id = (instant_kernel and about["instant_kernel_id"]) or about["kernel_id"]
            [matrix] = matrices.read_matrices(connection, [matrix_id]).values()
            about["kernel_space"] = matrix.space
            names = [*names[:3], *(f"level_{index}" for index in range(len(matrix.values)))]
            rows = (
                (*row[:3], *weights)
                for row, weights in zip(rows, matrix.values.tolist(), strict=True)
            )
    _describe(about, form)
    if form != Format.table and not kernel:
        identity = [about[name] for name in _IDENTITY]
        names, rows = [*_IDENTITY, *names], ((*identity, *row) for row in rows)
    emit((names, rows), form)


def sql(
    statement: Annotated[str, typer.Argument(metavar="STATEMENT")],
    db: Db = None,
    form: Formatted = Format.table,
    output: Output = None,
) -> None:
    """Run one read-only SQL statement.

    Example: limbase sql "SELECT dataset, count(*) FROM profiles GROUP BY dataset"
    """
    from archive.store.database import Database

    check_destination(output)
    with Database(db) as database, database.query(statement) as rows:
        emit(rows, form, output)


def _describe(about: dict[str, Any], form: Format) -> None:
    """Above a table for people; out of the way of one for programs."""
    entries = [(name, str(value)) for name, value in about.items() if value is not None]
    if form == Format.table:
        emit((entries[0], entries[1:]), form)
        print()
    else:
        say("\n".join(f"{name}: {value}" for name, value in entries))


COMMANDS = (datasets, runs, show, sql)
