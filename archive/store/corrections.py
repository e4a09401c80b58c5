"""Withdrawing the earlier version of a corrected file. Nothing is deleted."""

from datetime import timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, select, update

from archive.model import Columns
from archive.store import schema
from archive.store.fields import IS_LINKED
from archive.store.superseding import current_profiles, mark_profiles

_cloud, _profile = schema.cloud_index.c, schema.profile.c
_sounding, _source = schema.sounding.c, schema.source.c


def withdraw_corrected_files(
    connection: Connection, source_id: int, soundings: Columns
) -> tuple[int, list[str]]:
    """Returns a count of profiles, and notes. Call before writing the new version."""
    new = connection.execute(select(schema.source).where(_source.source_id == source_id)).one()
    plain_path = new.path.removesuffix(".gz")
    earlier = select(schema.source).where(
        _source.dataset_id == new.dataset_id,
        _source.path.in_([plain_path, plain_path + ".gz"]),
        _source.outcome == "stored",
        _source.superseded_by.is_(None),
        _source.source_id != source_id,
    )
    # The cloud indices of some spectra do not correct what was retrieved from them.
    versions = [
        old
        for old in connection.execute(earlier)
        if (old.product, new.product) != ("retrieval", "spectra")
    ]
    corrected = [old for old in versions if _is_correction(connection, old, new, soundings)]
    if versions and not corrected:
        return 0, [
            "an earlier file at this path covers other times or stations, so this one is taken "
            "as new data and not as its correction"
        ]
    count = sum(_withdraw(connection, old, source_id) for old in corrected)
    return count, ["replaces the earlier version of this file, whole"] if corrected else []


def _is_correction(connection: Connection, old: Any, new: Any, soundings: Columns) -> bool:
    """A name such as latest.csv is reused for new data: its span moves on, or its station does."""
    if new.values_sha256 == old.values_sha256 or new.sha256 == old.sha256:
        return True
    if connection.scalar(
        select(_source.source_id).where(_source.source_id == old.source_id, IS_LINKED)
    ):
        return True  # its data was in the file that is now gone
    later = new.start_time > old.start_time and new.end_time > old.end_time
    earlier = new.start_time < old.start_time and new.end_time < old.end_time
    if later or earlier:
        return False
    query = select(*_sounding["station", "station_id"]).where(_sounding.source_id == old.source_id)
    before = {name for row in connection.execute(query.distinct()) for name in row if name}
    now = {name for key in ("station", "station_id") for name in soundings.get(key, ()) if name}
    return not before or not now or bool(before & now)


def _withdraw(connection: Connection, old: Any, source_id: int) -> int:
    """What the old version had superseded in other files becomes current again."""
    connection.execute(
        update(schema.source)
        .where(_source.source_id == old.source_id)
        .values(superseded_by=source_id)
    )
    second = timedelta(seconds=1)
    elsewhere = (
        (_sounding.dataset_id == old.dataset_id)
        & _sounding.time.between(old.start_time - second, old.end_time + second)
        & _source.superseded_by.is_(None)
    )
    _withdraw_cloud_indices(connection, old.source_id, source_id, elsewhere)
    gone = current_profiles(connection, _sounding.source_id == old.source_id)
    mark_profiles(connection, [row.profile_id for row in gone], source_id)
    superseded = connection.execute(
        select(_sounding.event_key, _profile.variable, _profile.profile_id)
        .select_from(schema.profile.join(schema.sounding))
        .join(schema.source, _source.source_id == _sounding.source_id)
        .where(elsewhere, _profile.superseded_by.is_not(None))
        .order_by(_profile.profile_id)
    )
    latest = {(key, variable): profile_id for key, variable, profile_id in superseded}
    lost = latest.keys() & {(row.event_key, row.variable) for row in gone}
    mark_profiles(connection, [latest[each] for each in lost], None)
    return len(gone)


def _withdraw_cloud_indices(
    connection: Connection, old_id: int, source_id: int, elsewhere: ColumnElement[bool]
) -> None:
    of_old = select(_sounding.sounding_id).where(_sounding.source_id == old_id)
    gone = connection.execute(
        update(schema.cloud_index)
        .where(_cloud.sounding_id.in_(of_old), _cloud.superseded_by.is_(None))
        .values(superseded_by=source_id)
        .returning(_cloud.event_key, _cloud.band)
    )
    scans = {(key, band) for key, band in gone}
    superseded = connection.execute(
        select(_cloud.event_key, _cloud.band, _cloud.sounding_id)
        .select_from(schema.cloud_index.join(schema.sounding))
        .join(schema.source, _source.source_id == _sounding.source_id)
        .where(elsewhere, _cloud.superseded_by.is_not(None))
        .order_by(_cloud.sounding_id)
    )
    latest = {(key, band): sounding_id for key, band, sounding_id in superseded}
    for key, band in latest.keys() & scans:
        connection.execute(
            update(schema.cloud_index)
            .where(_cloud.sounding_id == latest[key, band], _cloud.band == band)
            .values(superseded_by=None)
        )
