"""Applying a cloud scheme to the profiles of one dataset."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from archive.model import Profiles
from archive.screening.clouds import CloudScans, CloudScheme
from archive.screening.tally import Tally
from archive.store.clouds import read_cloud_indices
from archive.store.database import Connection
from archive.times import SECOND
from retrieval.instruments.cloud_index import Clouds

_LONGEST_SCAN = 600 * SECOND


@dataclass
class CloudScreen:
    connection: Connection
    dataset_id: int
    scheme: CloudScheme
    past_sources: frozenset[int] | None = None
    source_ids: set[int] = field(default_factory=set)
    simulated: bool = False
    stand_ins: int = 0  # profiles in which index B or D decided a tangent
    _span: tuple[int, int] = (0, -1)
    _scans: CloudScans | None = None

    def _scans_near(self, profiles: Profiles) -> CloudScans:
        time = profiles.per_profile["time"]
        start, end = int(time.min()) - _LONGEST_SCAN, int(time.max()) + _LONGEST_SCAN
        if self._scans is None or start < self._span[0] or end > self._span[1]:
            rows = read_cloud_indices(
                self.connection, self.dataset_id, start, end, self.past_sources
            )
            self._scans = CloudScans.gather(rows).informed(self.scheme.clouds or Clouds())
            self._span = start, end
        return self._scans

    def screen_profiles(self, profiles: Profiles, tally: Tally) -> Profiles:
        if not len(profiles):
            return profiles
        scans = self._scans_near(profiles)
        rows = scans.rows_of(profiles)
        keep = rows >= 0
        tally.count("no cloud information", int((~keep).sum()), int(profiles.counts[~keep].sum()))
        self.source_ids |= set(np.unique(scans.sources[rows[keep]]).tolist()) - {0}
        self.simulated |= bool(scans.scans["simulated"][rows[keep]].any())
        return profiles.where(keep)

    def screen_levels(self, profiles: Profiles, tally: Tally) -> Profiles:
        if (clouds := self.scheme.clouds) is None:
            return profiles
        scans = self._scans_near(profiles)
        rows, value = scans.rows_of(profiles), profiles.per_level["value"]
        own = scans.take(rows)
        cloudy, unknown = own.removed(clouds, profiles)
        unknown |= profiles.spread(rows < 0)
        for name, removed in (("cloud", cloudy), ("unknown cloud", unknown & ~cloudy)):
            tally.count(f"{name} ({self.scheme.name})", 0, int(np.isfinite(value[removed]).sum()))
        deciding = clouds.deciding_band(own.height_km, own.bands)
        self.stand_ins += int((deciding > "A").any(axis=1).sum())
        return profiles.with_levels(value=np.where(cloudy | unknown, np.nan, value))

    def as_settings(self) -> dict[str, Any]:
        clouds = self.scheme.clouds
        return {"name": self.scheme.name, "clouds": clouds and clouds.model_dump(mode="json")}
