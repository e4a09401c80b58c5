"""Removing a source, run or dataset, with the stored results that were made from it."""

from collections import Counter
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, func, select, update

from archive.errors import LimbaseError
from archive.store import catalogue, runs, schema
from archive.store.database import Database

_block, _cloud, _profile = schema.block.c, schema.cloud_index.c, schema.profile.c
_sounding, _source = schema.sounding.c, schema.source.c
_OF_A_RUN = (
    schema.standing,
    schema.comparison_level,
    schema.comparison_pair,
    schema.comparison_sample,
    schema.comparison,
    schema.grid_cell,
    schema.grid,
    schema.screening_count,
    schema.run_source,
    schema.run,
)


def remove(
    database: Database,
    dry_run: bool,
    source: int | None = None,
    run: int | None = None,
    dataset: str | None = None,
) -> tuple[dict[str, int], list[int]]:
    """The rows removed from each table, and the comparisons and grids that went with them."""
    with database.writing() as connection:
        removal = _Removal(connection)
        if dataset is not None:
            removal.dataset(catalogue.find_dataset(connection, dataset))
        elif run is not None:
            runs.describe_run(connection, run)
            removal.sources(_source.run_id == run)
            removal.run(run)
        elif not (0 < (source or 0) < 2**31 and removal.sources(_source.source_id == source)):
            raise LimbaseError(f"There is no source {source}; the view `sources` lists them.")
        if dry_run:
            connection.rollback()
    return dict(+removal.counts), removal.results


def remove_run(connection: Connection, run_id: int) -> None:
    _Removal(connection).run(run_id)


class _Removal:
    def __init__(self, connection: Connection) -> None:
        self.connection, self.counts = connection, Counter[str]()
        self.results: list[int] = []

    def _delete(self, table: Table, where: ColumnElement[bool]) -> None:
        self.counts[table.name] += self.connection.execute(delete(table).where(where)).rowcount

    def run(self, run_id: int) -> None:
        for table in _OF_A_RUN:
            self._delete(table, table.c.run_id == run_id)

    def dataset(self, dataset_id: int) -> None:
        self.sources(_source.dataset_id == dataset_id)
        for table in (schema.seen_file, schema.dataset):
            self._delete(table, table.c.dataset_id == dataset_id)

    def sources(self, chosen: ColumnElement[bool]) -> int:
        connection, ids = self.connection, select(_source.source_id).where(chosen).correlate(None)
        gone = connection.execute(
            select(schema.source).where(chosen).order_by(_source.source_id)
        ).all()
        used = select(schema.run_source.c.run_id).where(schema.run_source.c.source_id.in_(ids))
        for table in (schema.comparison, schema.grid):
            self.results += connection.scalars(
                select(table.c.run_id).where(table.c.run_id.in_(used))
            )
        for run_id in self.results:
            self.run(run_id)
        soundings = select(_sounding.sounding_id).where(_sounding.source_id.in_(ids))
        profiles = select(_profile.profile_id).where(_profile.sounding_id.in_(soundings))
        for table in (schema.level, schema.diagnostic):
            self._delete(table, table.c.profile_id.in_(profiles))
        for table in (schema.profile, schema.cloud_index):
            self._delete(table, table.c.sounding_id.in_(soundings))
        blocks = select(_block.block_id).where(_block.source_id.in_(ids))
        self._delete(schema.block_column, schema.block_column.c.block_id.in_(blocks))
        for table in (
            schema.block,
            schema.sounding,
            schema.residual,
            schema.field,
            schema.field_content,
            schema.run_source,
        ):
            self._delete(table, table.c.source_id.in_(ids))
        kept = (
            select(c).where(c.is_not(None))
            for c in _profile["kernel_id", "instant_kernel_id", "covariance_id"]
        )
        unused = select(schema.matrix.c.matrix_id).except_(*kept)
        self._delete(schema.matrix, schema.matrix.c.matrix_id.in_(unused))
        self._restore(gone)
        self._delete(schema.source, chosen)
        return len(gone)

    def _restore(self, gone: Sequence[Any]) -> None:
        """What the removed files had corrected or superseded is as if they had never come."""
        connection, successors = (
            self.connection,
            {each.source_id: each.superseded_by for each in gone},
        )
        for each in gone:
            successor = each.superseded_by
            while successor in successors:
                successor = successors[successor]
            connection.execute(
                update(schema.source)
                .where(_source.superseded_by == each.source_id)
                .values(superseded_by=successor)
            )
        # A restored version may cover other times than the one that had corrected it.
        paths = {
            (each.dataset_id, each.path.removesuffix(".gz")) for each in gone if each.start_time
        }
        for dataset_id, path in sorted(paths):
            versions = (_source.dataset_id == dataset_id) & _source.path.in_([path, f"{path}.gz"])
            span = select(func.min(_source.start_time), func.max(_source.end_time)).where(versions)
            start, end = connection.execute(span).one()
            second = timedelta(seconds=1)
            nearby = (_sounding.dataset_id == dataset_id) & _sounding.time.between(
                start - second, end + second
            )
            self._decide(nearby, schema.profile, _profile.profile_id, _profile.variable, successors)
            self._decide(nearby, schema.cloud_index, _cloud.sounding_id, _cloud.band, successors)
            superseded = select(func.count()).where(
                _profile.profile_id >= _block.first_profile_id,
                _profile.profile_id < _block.first_profile_id + _block.profile_count,
                _profile.superseded_by.is_not(None),
            )
            overlapping = (_block.end_time >= start - second) & (_block.start_time <= end + second)
            connection.execute(
                update(schema.block)
                .where(_block.dataset_id == dataset_id, overlapping)
                .values(superseded_count=superseded.scalar_subquery())
            )

    def _decide(
        self, nearby: ColumnElement[bool], table: Table, own: Any, kind: Any, gone: dict[int, Any]
    ) -> None:
        """Of each sounding's versions in files that stand, the last is current."""
        rows = self.connection.execute(
            select(
                own,
                kind,
                _sounding.event_key,
                _source.source_id,
                _source.superseded_by,
                table.c.superseded_by,
            )
            .select_from(table.join(schema.sounding))
            .join(schema.source, _source.source_id == _sounding.source_id)
            .where(nearby)
            .distinct()
            .order_by(own)
        ).all()
        last = {
            (key, name): (number, source)
            for number, name, key, source, withdrawn, _ in rows
            if not withdrawn
        }
        changes = []
        for number, name, key, _, withdrawn, before in rows:
            winner, its_source = last.get((key, name), (None, None))
            now = withdrawn or (None if winner == number else its_source)
            # One that a file which stays has put aside, as a series does with old fills, stays so.
            if now != before and (before is None or before in gone):
                changes.append({"number": number, "name": name, "now": now})
        if changes:
            change = update(table).where(own == bindparam("number"), kind == bindparam("name"))
            self.connection.execute(change.values(superseded_by=bindparam("now")), changes)
