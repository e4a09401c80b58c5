"""Storing comparisons and grids, with their settings and the sources that they used."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
from sqlalchemy import Connection, Table, insert

from archive.model import Columns, Profiles
from archive.store import runs, schema
from archive.store.database import Database, insert_columns


@dataclass(frozen=True)
class Provenance:
    kind: str
    settings: dict[str, Any]
    started: datetime
    message: str
    dataset_ids: list[int]
    variable: str
    units: str
    simulated: bool
    source_ids: list[int]
    screening_counts: list[dict[str, Any]]


def store_comparison(
    database: Database,
    provenance: Provenance,
    pairs: Columns,
    levels: Columns | None,
    samples: Profiles | None = None,
) -> int:
    """Against an analysis, what was sampled is stored in place of the pairs."""
    dataset_a, dataset_b = provenance.dataset_ids
    own = {"dataset_a": dataset_a, "dataset_b": dataset_b, "pair_count": len(pairs["profile_a"])}
    with database.writing() as connection:
        run_id = _store_run(connection, provenance, schema.comparison, own)
        if samples is None:
            _store_rows(connection, schema.comparison_pair, run_id, pairs)
        else:
            positions = {
                "profile_a": samples.spread(pairs["profile_a"]),
                "level_index": samples.level_indices(),
            }
            _store_rows(connection, schema.comparison_sample, run_id, positions | samples.per_level)
        if levels:
            numbered = {"row_index": np.arange(len(levels["n"]))} | levels
            _store_rows(connection, schema.comparison_level, run_id, numbered)
    return run_id


def store_grid(database: Database, provenance: Provenance, cells: Iterable[Columns]) -> int:
    [dataset_id] = provenance.dataset_ids
    with database.writing() as connection:
        run_id = _store_run(connection, provenance, schema.grid, {"dataset_id": dataset_id})
        for some in cells:
            _store_rows(connection, schema.grid_cell, run_id, some)
    return run_id


def _store_run(
    connection: Connection, provenance: Provenance, table: Table, own: dict[str, int]
) -> int:
    run_id = runs.start_run(connection, provenance.kind, provenance.settings, provenance.started)
    runs.finish_run(connection, run_id, "done", provenance.message)
    connection.execute(
        insert(table).values(
            run_id=run_id,
            variable=provenance.variable,
            units=provenance.units,
            simulated=provenance.simulated,
            **own,
        )
    )
    runs.add_sources(connection, run_id, set(provenance.source_ids))
    for step, count in enumerate(provenance.screening_counts):
        connection.execute(insert(schema.screening_count), {"run_id": run_id, "step": step} | count)
    return run_id


def _store_rows(connection: Connection, table: Table, run_id: int, columns: Columns) -> None:
    length = len(next(iter(columns.values())))
    insert_columns(connection, table, {"run_id": np.full(length, run_id)} | columns)
