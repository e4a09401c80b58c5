"""The record of each ingest, retrieval and analysis."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Connection, Text, cast, func, insert, select, update

from archive.errors import LimbaseError
from archive.store import schema
from archive.store.backend import Rows
from archive.store.catalogue import as_rows
from archive.version import VERSION

_run, _source = schema.run.c, schema.source.c


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)


def start_run(
    connection: Connection, kind: str, settings: dict[str, Any], started: datetime | None = None
) -> int:
    row = {
        "kind": kind,
        "settings": settings,
        "software_version": VERSION,
        "started": started or now(),
        "outcome": "running",
    }
    return connection.execute(insert(schema.run).returning(_run.run_id), row).scalar_one()


def finish_run(
    connection: Connection, run_id: int, outcome: str, message: str, cautions: Sequence[str] = ()
) -> None:
    ending = {"finished": now(), "outcome": outcome, "message": message, "cautions": list(cautions)}
    connection.execute(update(schema.run).where(_run.run_id == run_id).values(ending))


def add_sources(connection: Connection, run_id: int, source_ids: set[int]) -> None:
    """Record files that a run drew on."""
    table = schema.run_source
    known = connection.scalars(select(table.c.source_id).where(table.c.run_id == run_id))
    if new := sorted(source_ids - set(known)):
        connection.execute(insert(table), [{"run_id": run_id, "source_id": each} for each in new])


def list_runs(connection: Connection) -> Rows:
    """Oldest first, each with the first of its files that failed, and why."""
    line = func.coalesce("line " + cast(_source.error_line, Text) + ": ", "")
    first_error = (
        select(_source.name + ": " + line + _source.error)
        .where(_source.run_id == _run.run_id, _source.outcome == "failed")
        .order_by(_source.source_id)
        .limit(1)
        .scalar_subquery()
    )
    columns = _run["run_id", "kind", "started", "finished", "outcome", "message"]
    return as_rows(
        connection, select(*columns, first_error.label("first_error")).order_by(_run.run_id)
    )


def describe_run(connection: Connection, run_id: int) -> dict[str, Any]:
    query = select(schema.run).where(_run.run_id == run_id)
    row = connection.execute(query).mappings().first() if 0 < run_id < 2**31 else None
    if row is None:
        raise LimbaseError(f"There is no run {run_id}; `limbase runs` lists them.")
    return dict(row)


def list_sources(connection: Connection, run_id: int) -> Rows:
    """The files that a run read or, for an analysis, drew on."""
    used = select(schema.run_source.c.source_id).where(schema.run_source.c.run_id == run_id)
    return as_rows(
        connection,
        select(*_source["source_id", "path", "reader", "outcome", "error_line", "error", "notes"])
        .where((_source.run_id == run_id) | _source.source_id.in_(used))
        .order_by(_source.source_id),
    )
