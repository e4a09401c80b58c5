import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from archive import Archive, LimbaseError
from archive.store import revisions, schema
from archive.store.database import Database
from tests.files import long_csv, profile

PROMISED = {
    "profiles": "profile_id dataset variable units time latitude longitude station source "
    "chi_square converged flags",
    "levels": "profile_id dataset variable units time latitude longitude station pressure_hpa "
    "altitude_km value random_error systematic_error apriori cloud_index flags",
}
NEXT_REVISION = """
from alembic import op
revision, down_revision = "9000", "{current}"
def upgrade():
    op.execute("ALTER TABLE dataset ADD COLUMN remark TEXT")
    {more}
"""


@pytest.fixture
def add_revision(tmp_path, monkeypatch):
    """Makes this limbase a later one."""

    def add(more="pass"):
        later = shutil.copytree(revisions.SCRIPTS, tmp_path / "later")
        text = NEXT_REVISION.format(current=revisions.current_revision(), more=more)
        (later / "versions/9000_next.py").write_text(text)
        monkeypatch.setattr(revisions, "SCRIPTS", later)

    return add


def snapshot(db):
    with Database(db, check=False) as database, database.reading() as connection:
        return {
            table: connection.exec_driver_sql(f'SELECT * FROM "{table}"').all()
            for table in inspect(connection).get_table_names()
        }


def test_the_migrations_produce_the_declared_schema(new_db):
    db = new_db()
    with Database(db, create=True) as database, database.reading() as connection:
        options = {"compare_type": True, "compare_server_default": True}
        context = MigrationContext.configure(connection, opts=options)
        assert compare_metadata(context, schema.metadata) == []
        # Alembic does not compare primary keys.
        for name, table in schema.metadata.tables.items():
            key = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


@pytest.mark.parametrize("view", PROMISED)
def test_the_views_start_with_the_promised_columns(archive, view):
    archive.ingest(long_csv("a.csv", profile([1, 2])), "a")
    promised = PROMISED[view].split()
    assert list(archive.sql(f"SELECT * FROM {view}"))[: len(promised)] == promised


@pytest.mark.parametrize("command", ["datasets", "ingest b.csv --dataset b", "db upgrade"])
def test_a_newer_archive_is_refused_untouched(limbase, archive, db, command):
    archive.ingest(long_csv("a.csv", profile([1, 2])), "a")
    long_csv("b.csv", profile([3, 4]))
    with Database(db) as database, database.writing() as connection:
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    before = snapshot(db)
    result = limbase(command, db=db)
    assert result.status == 1
    assert "newer" in result.err
    assert snapshot(db) == before


def test_an_older_archive_asks_for_an_upgrade_and_keeps_its_data(
    limbase, archive, db, add_revision
):
    archive.ingest(long_csv("a.csv", profile([1, 2])), "a")
    add_revision()
    for command in ("datasets", "ingest a.csv --dataset b"):
        assert "Run `limbase db upgrade`" in limbase(command, db=db).err
    message = limbase("db upgrade", db=db).err
    assert "to 9000" in message
    if "://" not in db:
        backup = message.partition("The old one is ")[2].strip().rstrip(".")
        assert "older schema" in limbase("datasets", db=backup).err
    assert archive.sql("SELECT value FROM levels")["value"].tolist() == [1, 2]
    assert "up to date" in limbase("db upgrade", db=db).err


def test_a_failing_upgrade_changes_nothing(limbase, archive, db, add_revision):
    archive.ingest(long_csv("a.csv", profile([1, 2])), "a")
    before = snapshot(db)
    add_revision('op.execute("SELECT * FROM no_such_table")')
    assert limbase("db upgrade", db=db).status == 1
    assert snapshot(db) == before


def test_another_programs_file_is_left_alone():
    with closing(sqlite3.connect("other.db")) as connection:
        connection.execute("CREATE TABLE theirs (x)")
    Path("notes.txt").write_text("not a database, " * 20)
    for name, message in (("other.db", "not a limbase archive"), ("notes.txt", "not a database")):
        before = Path(name).read_bytes()
        with pytest.raises(LimbaseError, match=message):
            Archive(name).ingest(long_csv("a.csv", profile([1, 2])), "a")
        assert Path(name).read_bytes() == before
