"""An archive that any release wrote opens, whole."""

import json
import lzma
from pathlib import Path

import pytest

from archive import Archive
from archive.store import revisions, schema
from archive.store.copying import table_digest
from archive.store.database import Database
from tests.migrations.freeze import FROZEN
from tests.operation import day_file, problems


@pytest.mark.parametrize("revision", revisions.known_revisions())
def test_a_frozen_archive_opens_whole(limbase, new_db, revision):
    db = new_db()
    Path("old.db").write_bytes(lzma.decompress((FROZEN / f"{revision}.db.xz").read_bytes()))
    assert limbase("db upgrade", db="old.db").status == 0
    assert limbase("db copy", db, db="old.db").status == 0
    with Database(db) as database, database.reading() as connection:
        for name, (columns, *digest) in json.loads(
            (FROZEN / f"{revision}.json").read_text()
        ).items():
            assert (
                list(table_digest(connection, schema.metadata.tables[name], columns)) == digest
            ), name
    assert not problems(db)
    for run_id in Archive(db).comparisons()["run_id"]:
        assert "stored numbers again" in limbase(f"comparisons {run_id} --rerun", db=db).err
    # The same soundings, from another path, are still known as such.
    assert Archive(db).ingest(day_file("limb", 0, 2, count=8), "limb")["superseded"][0] == 8
