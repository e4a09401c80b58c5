"""Applying rules to profiles, and counting what each removes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from archive.flags import Flag
from archive.model import Array, Profiles
from archive.screening.rules import LevelField, ProfileField, Rule

_PROFILE_FIELDS = set(get_args(ProfileField))
_LEVEL_FIELDS = set(get_args(LevelField))


def columns_needed(rules: Sequence[Rule]) -> tuple[set[str], set[str]]:
    """The profile columns and the level columns."""
    fields = {rule.field for rule in rules}
    return {"flags"} | fields & _PROFILE_FIELDS, {
        "flags",
        "value",
        "pressure_hpa",
    } | fields & _LEVEL_FIELDS


@dataclass
class Removed:
    profiles: int = 0
    values: int = 0


@dataclass
class Tally:
    """Whatever fails several rules counts against the first; rules on whole profiles go first."""

    removed: dict[str, Removed] = field(default_factory=dict)

    def screen_profiles(self, profiles: Profiles, rules: Sequence[Rule]) -> Profiles:
        keep = np.ones(len(profiles), bool)
        for rule in rules:
            if rule.field not in _LEVEL_FIELDS and not rule.at_pressures_hpa:
                failed = rule.fails(profiles.profile_column(rule.field)) & keep
                # A rule on flags is listed with the rules on levels, unless it acts here.
                if rule.field != "flags" or failed.any():
                    self.count(rule.name, int(failed.sum()), int(profiles.counts[failed].sum()))
                keep &= ~failed
        return profiles.where(keep)

    def screen_levels(self, profiles: Profiles, rules: Sequence[Rule]) -> Profiles:
        """The same levels, with the value missing where one is removed."""
        value = profiles.level_column("value")
        keep = np.ones(len(value), bool)

        def remove(name: str, failed: Array, always_listed: bool = True) -> None:
            count = int(np.count_nonzero(failed & keep))
            if count or always_listed:
                self.count(name, 0, count)
                keep[:] &= ~failed

        # These two are conventions, not rules: they hold with screening off.
        remove("no value", np.isnan(value), always_listed=False)
        flags = profiles.per_level.get("flags")
        if flags is not None:
            remove("descent", flags & int(Flag.DESCENT) != 0, always_listed=False)
        for rule in rules:
            if rule.field == "flags" and flags is None and not rule.at_pressures_hpa:
                self.count(rule.name, 0, 0)
                continue
            if rule.field not in _PROFILE_FIELDS:
                failed = rule.fails(profiles.level_column(rule.field))
            elif rule.at_pressures_hpa:
                failed = profiles.spread(rule.fails(profiles.profile_column(rule.field)))
            else:
                continue
            if rule.at_pressures_hpa:
                if rule.field == "flags":
                    failed |= profiles.spread(rule.fails(profiles.profile_column("flags")))
                failed &= rule.reaches(profiles.level_column("pressure_hpa"))
            remove(rule.name, failed)
        return profiles if keep.all() else profiles.with_levels(value=np.where(keep, value, np.nan))

    def count(self, name: str, profiles: int, values: int) -> None:
        entry = self.removed.setdefault(name, Removed())
        entry.profiles += profiles
        entry.values += values
