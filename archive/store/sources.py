"""Writing one file's batch, or its failure, in one transaction."""

import hashlib
from dataclasses import asdict, dataclass, replace

import numpy as np
from sqlalchemy import Connection, insert, literal_column, select, update

from archive.model import Array, Batch, Columns, Profiles, take_rows
from archive.store import catalogue, schema, superseding
from archive.store.blocks import write_blocks
from archive.store.corrections import withdraw_corrected_files
from archive.store.database import Database, insert_columns
from archive.store.identifiers import event_keys, next_id
from archive.store.matrices import write_matrices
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


@dataclass(frozen=True)
class Written:
    superseded: int
    notes: list[str]


def is_stored(connection: Connection, file: SourceFile) -> bool:
    source = schema.source.c
    same_bytes = select(source.source_id).where(
        source.dataset_id == file.dataset_id,
        source.sha256 == file.sha256,
        # A literal, so that the planner can use the partial index.
        source.outcome == literal_column("'stored'"),
    )
    return connection.scalar(same_bytes) is not None


def record_failure(database: Database, file: SourceFile, cause: str, line: int | None) -> None:
    failure = {"outcome": "failed", "error": cause, "error_line": line, "simulated": False}
    with database.writing() as connection:
        connection.execute(insert(schema.source), asdict(file) | failure)


def write_source(database: Database, file: SourceFile, batch: Batch) -> Written | None:
    """Store a batch whole. None if the dataset has these bytes already."""
    keys = event_keys(file.dataset_id, batch.soundings)
    with database.writing() as connection:
        if is_stored(connection, file):
            return None
        batch = _with_stored_spellings(connection, batch)
        source_id = _insert_source(connection, file, batch)
        superseded, notes = withdraw_corrected_files(connection, source_id, batch.soundings)
        superseded += superseding.supersede_repeated_soundings(
            connection, file.dataset_id, source_id, batch, keys
        )
        notes += superseding.note_close_launches(connection, file.dataset_id, batch.soundings)
        ids = next_id(connection, schema.sounding) + np.arange(len(keys))
        soundings = batch.soundings | {
            "sounding_id": ids,
            "dataset_id": np.full(len(ids), file.dataset_id),
            "source_id": np.full(len(ids), source_id),
            "event_key": keys,
        }
        insert_columns(connection, schema.sounding, soundings)
        for profiles in batch.profiles:
            new = _write_profiles(connection, file.dataset_id, source_id, soundings, profiles)
            own_keys = keys[profiles.per_profile["sounding"]]
            if count := superseding.supersede_within_file(connection, source_id, new, own_keys):
                superseded += count
                notes.append(f"{profiles.variable}: {count} soundings occur again; the last stands")
        if batch.cloud_indices:
            clouds = dict(batch.cloud_indices)
            rows = clouds.pop("sounding")
            clouds |= {"sounding_id": ids[rows], "event_key": keys[rows]}
            insert_columns(connection, schema.cloud_index, clouds)
        if notes := batch.notes + notes:
            this_source = update(schema.source).where(schema.source.c.source_id == source_id)
            connection.execute(this_source.values(notes="\n".join(notes)))
    return Written(superseded, notes)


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
    values = hashlib.sha256()
    for profiles in batch.profiles:
        values.update(profiles.per_level["value"].tobytes())
    row = asdict(file) | {
        "outcome": "stored",
        "product": batch.origin.product,
        "product_version": batch.origin.version,
        "simulated": batch.origin.simulated,
        "start_time": to_datetime(batch.soundings["time"].min()),
        "end_time": to_datetime(batch.soundings["time"].max()),
        "values_sha256": values.hexdigest(),
    }
    statement = insert(schema.source).returning(schema.source.c.source_id)
    return connection.execute(statement, row).scalar_one()


def _write_profiles(
    connection: Connection, dataset_id: int, source_id: int, soundings: Columns, profiles: Profiles
) -> Array:
    """Returns their ids."""
    own = _without_empty(profiles.per_profile)
    of_sounding = take_rows(soundings, own.pop("sounding"))
    own.setdefault("log_interpolation", np.zeros(len(profiles), bool))
    for kind in ("kernel", "covariance"):
        if kind in own:
            own[f"{kind}_id"] = write_matrices(connection, own.pop(kind), kind, profiles.units)
    first_id = next_id(connection, schema.profile)
    ids = first_id + np.arange(len(profiles))
    names = {
        "profile_id": ids,
        "sounding_id": of_sounding["sounding_id"],
        "variable": np.full(len(ids), profiles.variable, object),
        "units": np.full(len(ids), profiles.units, object),
    }
    insert_columns(connection, schema.profile, names | own)

    levels = _without_empty(profiles.per_level)
    positions = {
        "profile_id": profiles.spread(ids),
        "level_index": np.arange(profiles.level_count) - profiles.spread(profiles.offsets[:-1]),
    }
    insert_columns(connection, schema.level, positions | levels)

    for name in ("attributes", "dataset_id", "source_id", "sounding_id"):
        of_sounding.pop(name, None)
    packed = replace(profiles, per_profile=own | _without_empty(of_sounding), per_level=levels)
    write_blocks(connection, dataset_id, source_id, first_id, packed)
    return ids


def _without_empty(columns: Columns) -> Columns:
    def is_empty(name: str, values: Array) -> bool:
        if name == "flags":
            return not values.any()
        return values.dtype.kind == "f" and bool(np.isnan(values).all())

    return {name: values for name, values in columns.items() if not is_empty(name, values)}
