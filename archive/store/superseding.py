"""Marking what a new file replaces. Nothing is deleted."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Row, bindparam, select, update

from archive.model import Array, Batch
from archive.store import schema
from archive.times import SECOND, to_datetime

_block, _cloud = schema.block.c, schema.cloud_index.c
_profile, _sounding, _source = schema.profile.c, schema.sounding.c, schema.source.c


def supersede_corrected_files(connection: Connection, source_id: int) -> tuple[int, list[str]]:
    """Withdraw, whole, the earlier versions of a file. Returns a profile count and notes."""
    new = connection.execute(select(schema.source).where(_source.source_id == source_id)).one()
    plain_path = new.path.removesuffix(".gz")
    earlier = select(schema.source).where(
        _source.dataset_id == new.dataset_id,
        _source.path.in_([plain_path, plain_path + ".gz"]),
        _source.outcome == "stored",
        _source.superseded_by.is_(None),
        _source.source_id != source_id,
    )
    versions = connection.execute(earlier).all()
    corrected = [old for old in versions if _is_correction(old, new)]
    if versions and not corrected:
        return 0, [
            "an earlier file at this path covers other times, so this one is taken as new data "
            "and not as its correction"
        ]
    count = 0
    for old in corrected:
        in_source = _sounding.source_id == old.source_id
        ids = [row.profile_id for row in _current_profiles(connection, in_source)]
        _mark_profiles(connection, ids, source_id)
        count += len(ids)
        connection.execute(
            update(schema.cloud_index)
            .where(_cloud.sounding_id.in_(select(_sounding.sounding_id).where(in_source)))
            .where(_cloud.superseded_by.is_(None))
            .values(superseded_by=source_id)
        )
        connection.execute(
            update(schema.source)
            .where(_source.source_id == old.source_id)
            .values(superseded_by=source_id)
        )
    return count, ["replaces the earlier version of this file, whole"] if corrected else []


def _is_correction(old: Row[Any], new: Row[Any]) -> bool:
    """A name such as latest.csv is reused for new data; then both ends of its span move on."""
    later = new.start_time > old.start_time and new.end_time > old.end_time
    earlier = new.start_time < old.start_time and new.end_time < old.end_time
    return not (later or earlier) or new.values_sha256 == old.values_sha256


def supersede_repeated_soundings(
    connection: Connection, dataset_id: int, source_id: int, batch: Batch, keys: Array
) -> int:
    """Replace the profiles and cloud indices that `batch` brings again. Call before writing it."""
    time = batch.soundings["time"]
    nearby = (_sounding.dataset_id == dataset_id) & _sounding.time.between(
        to_datetime(time.min() - SECOND), to_datetime(time.max() + SECOND)
    )
    brought = {
        (key, profiles.variable)
        for profiles in batch.profiles
        for key in keys[profiles.per_profile["sounding"]].tolist()
    }
    ids = [
        row.profile_id
        for row in _current_profiles(connection, nearby)
        if (row.event_key, row.variable) in brought
    ]
    _mark_profiles(connection, ids, source_id)
    if clouds := batch.cloud_indices:
        scans = set(zip(keys[clouds["sounding"]].tolist(), clouds["band"], strict=True))
        connection.execute(
            update(schema.cloud_index)
            .where(_cloud.event_key == bindparam("key"), _cloud.band == bindparam("of_band"))
            .where(_cloud.superseded_by.is_(None))
            .values(superseded_by=source_id),
            [{"key": key, "of_band": band} for key, band in scans],
        )
    return len(ids)


def _current_profiles(connection: Connection, where: ColumnElement[bool]) -> Sequence[Any]:
    return connection.execute(
        select(_profile.profile_id, _profile.variable, _sounding.event_key)
        .join_from(schema.sounding, schema.profile)
        .where(where, _profile.superseded_by.is_(None))
    ).all()


def _mark_profiles(connection: Connection, ids: list[int], source_id: int) -> None:
    if not ids:
        return
    connection.execute(
        update(schema.profile)
        .where(_profile.profile_id == bindparam("old"))
        .values(superseded_by=source_id),
        [{"old": profile_id} for profile_id in ids],
    )
    starts = connection.scalars(
        select(_block.first_profile_id)
        .where(_block.first_profile_id <= max(ids))
        .where(_block.first_profile_id + _block.profile_count > min(ids))
        .order_by(_block.first_profile_id)
    ).all()
    per_block = Counter(starts[bisect_right(starts, profile_id) - 1] for profile_id in ids)
    connection.execute(
        update(schema.block)
        .where(_block.first_profile_id == bindparam("start"))
        .values(superseded_count=_block.superseded_count + bindparam("added")),
        [{"start": start, "added": added} for start, added in per_block.items()],
    )
