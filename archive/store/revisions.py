"""Which schema an archive has. Alembic is slow to import, so it is loaded only to migrate."""

from pathlib import Path

from sqlalchemy import Connection, inspect

import migrations
from archive.errors import StoreError

SCRIPTS = Path(migrations.__file__).parent


def known_revisions() -> list[str]:
    """Oldest first. A revision's file name starts with its four-digit id."""
    return sorted(path.name[:4] for path in (SCRIPTS / "versions").glob("[0-9]*.py"))


def current_revision() -> str:
    return known_revisions()[-1]


def stored_revision(connection: Connection, label: str, may_share: bool) -> str | None:
    """None for a database with no archive in it yet. Refuses what this release must not touch."""
    tables = inspect(connection).get_table_names()
    found = None
    if "alembic_version" in tables:
        found = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if found is None:
        if set(tables) - {"alembic_version"} and not may_share:
            raise StoreError(f"{label} is not a limbase archive; it was left untouched.")
        return None
    if found not in known_revisions():
        raise StoreError(
            f"{label} has schema {found}, which is newer than this limbase knows "
            f"({current_revision()}) or belongs to another program. It was left untouched; "
            "use a newer limbase."
        )
    return str(found)


def require_current(found: str | None, label: str) -> None:
    if found is None:
        raise StoreError(f"{label} holds no archive yet. `limbase ingest` creates one.")
    if found != current_revision():
        raise StoreError(
            f"{label} has the older schema {found}. "
            f"Run `limbase db upgrade` to bring it to {current_revision()}."
        )


def migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(SCRIPTS).replace("%", "%%"))
    command.upgrade(config, "head")
