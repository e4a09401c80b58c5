"""Writing one file's batch, or its failure, in one transaction."""

import hashlib
from dataclasses import asdict, dataclass, replace

import numpy as np
from sqlalchemy import Connection, exists, insert, literal_column, select, update

from archive.model import Batch
from archive.store import catalogue, schema, superseding
from archive.store.corrections import withdraw_corrected_files
from archive.store.database import Database, insert_columns
from archive.store.fields import write_fields
from archive.store.identifiers import event_keys, next_id
from archive.store.profiles import write_profiles
from archive.times import to_datetime
from archive.variables import is_known


@dataclass(frozen=True)
class SourceFile:
    dataset_id: int
    run_id: int
    name: str
    path: str
    sha256: str | None = None
    reader: str | None = None
    recipe: str | None = None  # for a retrieval, a hash of all else that its result depends on


@dataclass(frozen=True)
class Written:
    superseded: int
    notes: list[str]


def is_stored(connection: Connection, file: SourceFile) -> bool:
    """A retrieval counts only while all of it is current: other settings may have come between."""
    source, block = schema.source.c, schema.block.c
    same = select(source.source_id).where(
        source.dataset_id == file.dataset_id,
        source.sha256 == file.sha256,
        source.recipe == file.recipe,
        # A literal, so that the planner can use the partial index.
        source.outcome == literal_column("'stored'"),
    )
    if file.recipe:
        of_source = (block.dataset_id == file.dataset_id) & (block.source_id == source.source_id)
        same = same.where(source.superseded_by.is_(None))
        same = same.where(~exists().where(of_source, block.superseded_count > 0))
    return connection.scalar(same.limit(1)) is not None


def record_failure(database: Database, file: SourceFile, cause: str, line: int | None) -> None:
    failure = {"outcome": "failed", "error": cause, "error_line": line, "simulated": False}
    with database.writing() as connection:
        connection.execute(insert(schema.source), asdict(file) | failure)


def write_source(connection: Connection, file: SourceFile, batch: Batch) -> Written | None:
    """Store a batch, inside `Database.writing`. None if the dataset has it already."""
    if is_stored(connection, file):
        return None
    batch = _with_stored_spellings(connection, batch)
    source_id = _insert_source(connection, file, batch)
    superseded, notes = withdraw_corrected_files(connection, source_id, batch.soundings)
    write_fields(connection, source_id, batch)
    if batch.residuals:
        connection.execute(insert(schema.residual).values(source_id=source_id), batch.residuals)
    if batch.soundings:
        superseded += _write_soundings(connection, file.dataset_id, source_id, batch, notes)
    if notes := batch.notes + notes:
        this_source = update(schema.source).where(schema.source.c.source_id == source_id)
        connection.execute(this_source.values(notes="\n".join(notes)))
    return Written(superseded, notes)


def _write_soundings(
    connection: Connection, dataset_id: int, source_id: int, batch: Batch, notes: list[str]
) -> int:
    """Returns how many profiles they supersede."""
    keys = event_keys(dataset_id, batch.soundings)
    superseded = superseding.supersede_repeated_soundings(
        connection, dataset_id, source_id, batch, keys
    )
    notes += superseding.note_close_launches(connection, dataset_id, batch.soundings)
    ids = next_id(connection, schema.sounding) + np.arange(len(keys))
    soundings = batch.soundings | {
        "sounding_id": ids,
        "dataset_id": np.full(len(ids), dataset_id),
        "source_id": np.full(len(ids), source_id),
        "event_key": keys,
    }
    insert_columns(connection, schema.sounding, soundings)
    for profiles in batch.profiles:
        new = write_profiles(connection, dataset_id, source_id, soundings, profiles)
        own_keys = keys[profiles.per_profile["sounding"]]
        if count := superseding.supersede_within_file(connection, source_id, new, own_keys):
            superseded += count
            notes.append(f"{profiles.variable}: {count} soundings occur again; the last stands")
    if batch.cloud_indices:
        clouds = dict(batch.cloud_indices)
        rows = clouds.pop("sounding")
        clouds |= {n: soundings[n][rows] for n in ("sounding_id", "event_key", "dataset_id")}
        insert_columns(connection, schema.cloud_index, clouds)
    return superseded


def _with_stored_spellings(connection: Connection, batch: Batch) -> Batch:
    """Variables are matched without regard to case, so the first spelling stored stays."""
    if all(is_known(profiles.variable) for profiles in batch.profiles):
        return batch
    spellings = {name.casefold(): name for name in catalogue.variable_names(connection)}
    renamed = [
        replace(each, variable=spellings.setdefault(each.variable.casefold(), each.variable))
        for each in batch.profiles
    ]
    return replace(batch, profiles=renamed)


def _insert_source(connection: Connection, file: SourceFile, batch: Batch) -> int:
    times = batch.soundings["time"] if batch.soundings else batch.fields[0].times
    values = hashlib.sha256(b"" if batch.profiles else str(file.sha256).encode())
    for profiles in batch.profiles:
        values.update(profiles.per_level["value"].tobytes())
    row = asdict(file) | {
        "outcome": "stored",
        "product": batch.origin.product,
        "product_version": batch.origin.version,
        "simulated": batch.origin.simulated,
        "start_time": to_datetime(times.min()),
        "end_time": to_datetime(times.max()),
        "values_sha256": values.hexdigest(),
    }
    statement = insert(schema.source).returning(schema.source.c.source_id)
    return connection.execute(statement, row).scalar_one()
