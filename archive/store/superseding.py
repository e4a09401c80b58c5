"""Marking the soundings that a new file brings again. Nothing is deleted."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import ColumnElement, Connection, bindparam, select, update

from archive.model import Array, Batch, Columns
from archive.store import schema
from archive.times import SECOND, to_datetime

_block, _cloud = schema.block.c, schema.cloud_index.c
_profile, _sounding = schema.profile.c, schema.sounding.c
_SAME_LAUNCH = 300 * SECOND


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
        for row in current_profiles(connection, nearby)
        if (row.event_key, row.variable) in brought
    ]
    mark_profiles(connection, ids, source_id)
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


def supersede_within_file(connection: Connection, source_id: int, ids: Array, keys: Array) -> int:
    """Of the new profiles of one variable that are the same sounding, the last stands."""
    last = len(keys) - 1 - np.unique(keys[::-1], return_index=True)[1]
    earlier = np.delete(ids, last).tolist()
    mark_profiles(connection, earlier, source_id)
    return len(earlier)


def note_close_launches(connection: Connection, dataset_id: int, soundings: Columns) -> list[str]:
    """A flight reissued with its launch time corrected looks like a second flight."""
    notes = []
    for time, station_id in zip(soundings["time"], soundings.get("station_id", ()), strict=False):
        close = (_sounding.dataset_id == dataset_id) & _sounding.time.between(
            to_datetime(time - _SAME_LAUNCH), to_datetime(time + _SAME_LAUNCH)
        )
        other = (_sounding.station_id == station_id) & (_sounding.time != to_datetime(time))
        if station_id and (found := current_profiles(connection, close & other)):
            notes.append(
                f"profile {found[0].profile_id} was launched here within five minutes of this "
                "flight; if they are one flight, it now counts twice"
            )
    return notes


def current_profiles(connection: Connection, where: ColumnElement[bool]) -> Sequence[Any]:
    return connection.execute(
        select(_profile.profile_id, _profile.variable, _sounding.event_key)
        .join_from(schema.sounding, schema.profile)
        .where(where, _profile.superseded_by.is_(None))
    ).all()


def mark_profiles(connection: Connection, ids: list[int], source_id: int | None) -> None:
    """Supersede current profiles or, with no source, make superseded ones current again."""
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
        [{"start": start, "added": n if source_id else -n} for start, n in per_block.items()],
    )
