"""Commands that run and maintain an archive."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from archive.errors import LimbaseError, UsageError
from cli import options as o
from cli.output import check_destination, emit, from_columns, say
from cli.workers import with_workers


@with_workers
def nightly(
    settings: Annotated[Path, typer.Argument(metavar="SETTINGS.toml", readable=False)],
    today: Annotated[str | None, o.option("DATE", "Monitor as on this day.", "--today")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print nothing if all is well.")] = False,
    db: o.Db = None,
) -> None:
    """Feed the archive from its inboxes, renew its standing results, and check its limits.

    Example: limbase nightly nightly.toml --quiet
    """
    from archive.jobs.nightly.run import run_nightly

    night = run_nightly(settings, db, today)
    if as_json:
        print(json.dumps(night.as_json()))
    elif not quiet or night.outcome != "done":
        say("\n".join([f"Run {night.run_id}: {night.outcome}.", *night.lines]))
    if night.outcome != "done":
        raise typer.Exit(1)


def standing(
    name: Annotated[str, typer.Argument(metavar="NAME")],
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
    output: o.Output = None,
) -> None:
    """Print a standing comparison or grid of the nightly job, period by period.

    Example: limbase standing mls-sondes -o monthly.csv
    """
    from archive.jobs.nightly.standing import read_standing

    check_destination(output)
    tables, cautions = read_standing(db, name)
    emit(from_columns(tables), form, output)
    for caution in cautions:
        say(f"Note: {caution}")


def upgrade(db: o.Db = None) -> None:
    """Bring an older archive to this version's schema. An SQLite file is backed up first.

    Example: limbase db upgrade --db old.db
    """
    from archive.store.upgrading import upgrade

    before, after, backup = upgrade(db)
    if before == after:
        say(f"The archive is up to date, at schema {after}.")
    else:
        say(
            f"Upgraded from schema {before} to {after}."
            + f" The old one is {backup}." * bool(backup)
        )


def check(
    repair: Annotated[bool, typer.Option("--repair", help="Pack faulty blocks again.")] = False,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
) -> None:
    """Check the database, look for orphans, and hold every packed block against its rows.

    Example: limbase db check
    """
    from archive.store.checking import check_archive, repack
    from archive.store.database import Database

    with Database(db) as database:
        problems = check_archive(database)
        if repair and (blocks := [each.block_id for each in problems if each.block_id]):
            for block_id in blocks:
                repack(database, block_id)
            say(f"Packed {len(blocks):,} blocks again from their rows, where those are whole.")
            problems = check_archive(database)
    if not problems:
        return say("The archive is whole.")
    emit((["check", "problem"], [(each.check, each.message) for each in problems]), form)
    can_mend = not repair and any(each.block_id for each in problems)
    raise LimbaseError(
        f"{len(problems):,} problems." + " --repair packs blocks again from the rows." * can_mend
    )


def backup(path: Annotated[Path, typer.Argument(metavar="FILE")], db: o.Db = None) -> None:
    """Write one moment of the archive to a new SQLite file. The archive may be in use.

    Example: limbase db backup monday.db
    """
    from archive.store.copying import back_up
    from archive.store.database import Database

    with Database(db) as database:
        back_up(database, path)
    say(f"Wrote {path}")


def copy(
    target: Annotated[str, typer.Argument(metavar="PATH_OR_URL")],
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
) -> None:
    """Copy the archive into an empty database, and verify every row.

    Example: limbase db copy postgresql://limbase@localhost/limbase
    """
    from archive.store.copying import copy_archive
    from archive.store.database import Database

    with Database(db) as database:
        emit((["table", "rows"], copy_archive(database, target).items()), form)
    say("The copy reads back the same.")


def remove(
    source: Annotated[int | None, o.option("ID", "One file.", "--source")] = None,
    run: Annotated[int | None, o.option("ID", "A run, with what it stored.", "--run")] = None,
    dataset: Annotated[str | None, o.option("NAME", "A whole dataset.", "--dataset")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show what would go.")] = False,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
) -> None:
    """Remove a source, run or dataset for good, with the results that were made from it.

    Example: limbase db remove --source 12 --dry-run
    """
    from archive.store import removal
    from archive.store.database import Database

    if sum(each is not None for each in (source, run, dataset)) != 1:
        raise UsageError("Give one of --source, --run and --dataset.")
    if not dry_run and sys.stdin.isatty():
        typer.confirm(
            "This cannot be undone; --dry-run shows what would go. Go on?", abort=True, err=True
        )
    with Database(db) as database:
        counts, results = removal.remove(database, dry_run, source, run, dataset)
    emit((["table", "rows"], counts.items()), form)
    if results:
        say(f"With them go the results of runs {', '.join(map(str, sorted(results)))}.")
    say("Nothing was removed: this was a dry run." if dry_run else "Removed.")


COMMANDS = (nightly, standing)
DB_COMMANDS = (upgrade, check, backup, copy, remove)
