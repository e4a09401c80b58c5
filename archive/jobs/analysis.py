"""What the analyses share: their outcome, their account of screening, and their record."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from archive.errors import not_found
from archive.query.scan import Scan
from archive.query.selection import Selection
from archive.screening.rule_sets import Screen, load_screen
from archive.store import runs
from archive.store.database import ReadOnlyError
from archive.store.results import Provenance


@dataclass(frozen=True)
class Request:
    """The options that every analysis takes."""

    variable: str
    selection: Selection
    screen: Screen
    store: bool = True

    @classmethod
    def parse(
        cls,
        variable: str,
        screen: str | os.PathLike[str] = "default",
        store: bool = True,
        **selection: Any,
    ) -> Self:
        return cls(variable, Selection.parse(**selection), load_screen(screen), store)


@dataclass
class Account:
    """What is told to the user beside a result, and stored with it."""

    request: Request
    scans: Sequence[Scan] = ()
    summary: str = ""
    cautions: list[str] = field(default_factory=list)
    is_empty: bool = False
    run_id: int | None = None
    started: datetime = field(default_factory=runs.now)

    def begin(self, *scans: Scan) -> None:
        self.scans = scans
        for name in self.request.selection.stations:
            if not any(scan.has_station(name) for scan in scans):
                known = {station for scan in scans for station, _ in scan.stations}
                raise not_found("Station", name, known)
        self.cautions += dict.fromkeys(caution for scan in scans for caution in scan.cautions)
        if simulated := dict.fromkeys(scan.dataset for scan in scans if scan.simulated):
            self.cautions.append(f"SIMULATED data: {', '.join(simulated)}.")

    def end(self) -> None:
        """Call once the values have been read."""
        self.cautions += dict.fromkeys(
            f"{scan.marked_values:,} values of {scan.dataset} are used although their producer "
            'flagged them in a way unknown to limbase; the rule without = ["marked"] drops them.'
            for scan in self.scans
            if scan.marked_values
        )

    def nothing(self, why: str) -> None:
        self.summary, self.is_empty = why, True

    @property
    def simulated(self) -> bool:
        return any(scan.simulated for scan in self.scans)

    @property
    def units(self) -> str:
        return self.scans[0].units

    @property
    def screening_counts(self) -> list[dict[str, Any]]:
        return [
            {
                "dataset": scan.dataset,
                "rule": rule,
                "profiles_removed": n.profiles,
                "values_removed": n.values,
            }
            for scan in self.scans
            for rule, n in scan.tally.removed.items()
        ]

    @property
    def screening_lines(self) -> list[str]:
        lines = []
        for scan in self.scans:
            removed = [
                f"{rule} {n.profiles:,} profiles ({n.values:,} values)"
                if n.profiles
                else f"{rule} {n.values:,} values"
                for rule, n in scan.tally.removed.items()
                if n.profiles or n.values
            ]
            if removed:
                lines.append(f"Screening removed from {scan.dataset}: {'; '.join(removed)}.")
        return lines

    def settings(self, **own: Any) -> dict[str, Any]:
        """All that the result depends on, with the rules spelled out, since presets may change."""
        rules = [
            {"dataset": scan.dataset, "product": origin.product, "version": origin.version}
            | {"rules": [rule.model_dump(mode="json", exclude_defaults=True) for rule in applied]}
            for scan in self.scans
            for origin, applied in scan.rules.items()
        ]
        common = {"variable": self.scans[0].variable, "screen": self.request.screen.name}
        return own | common | self.request.selection.as_settings() | {"screening": rules}

    def record(
        self,
        kind: str,
        settings: dict[str, Any],
        source_ids: set[int],
        write: Callable[[Provenance], int],
    ) -> None:
        self.end()
        if not self.request.store or self.is_empty:
            return
        provenance = Provenance(
            kind=kind,
            settings=settings,
            started=self.started,
            message=self.summary,
            dataset_ids=[scan.dataset_id for scan in self.scans],
            variable=self.scans[0].variable,
            units=self.units,
            simulated=self.simulated,
            source_ids=sorted(source_ids),
            screening_counts=self.screening_counts,
        )
        try:
            self.run_id = write(provenance)
        except ReadOnlyError:
            self.cautions.append("The result was not stored: you may only read this archive.")


def why_no_profiles(scan: Scan) -> str:
    if not scan.selected_profiles and scan.has_only_fields():
        return f"{scan.dataset} is a gridded analysis, which can only be the reference B of `bias`."
    if not scan.selected_profiles:
        return f"No {scan.variable} profile of {scan.dataset} is in the selection."
    return (
        f"Screening removed all {scan.selected_profiles:,} selected profiles of {scan.dataset}. "
        "A rule also removes the profiles that lack its field, unless `datasets` or "
        "`if_missing` says otherwise."
    )
