"""Bringing an archive to this release's schema."""

from pathlib import Path

from archive.store import revisions, runs
from archive.store.copying import back_up
from archive.store.database import Database, Location


def upgrade(location: Location) -> tuple[str | None, str, Path | None]:
    """In one transaction. Returns the revision before and after, and an SQLite file's backup."""
    after, backup = revisions.current_revision(), None
    with Database(location, check=False) as database, database.writing() as connection:
        before = database.revision(connection)
        if before is None:
            revisions.require_current(before, database.label)
        if before != after and "://" not in database.location:
            backup = Path(f"{database.location}.{before}.{runs.now():%Y%m%dT%H%M%S}.backup")
            back_up(database, backup)
        revisions.migrate(connection)
    return before, after, backup
