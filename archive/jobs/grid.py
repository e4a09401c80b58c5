"""`grid`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from archive.jobs.analysis import Account, Request, why_no_profiles
from archive.query.cells import Cells
from archive.query.gridding import Grid, make_grid
from archive.query.levels import Vertical, natural_levels, no_pressure
from archive.query.scan import Scan
from archive.query.vertical import require_interpolable
from archive.store.database import Database, Location
from archive.store.results import store_grid

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Gridded:
    account: Account
    grid: Grid
    settings: dict[str, Any]

    def to_xarray(self) -> "xr.Dataset":
        from archive.query.cf import grid_dataset

        [scan] = self.account.scans
        return grid_dataset(
            self.grid, scan.dataset, scan.variable, scan.units, scan.simulated, self.settings
        )


def run_grid(
    location: Location, dataset: str, request: Request, cells: Cells, vertical: Vertical
) -> Gridded:
    account = Account(request)
    with Database(location) as database:
        with database.reading() as connection:
            scan = Scan(connection, dataset, request.variable, request.selection, request.screen)
            account.begin(scan)
            require_interpolable(scan.variable, scan.units)
            levels = np.array(vertical.levels_hpa or ())
            if not len(levels) and next(scan.pressures(), None):
                levels, note = natural_levels(dataset, scan.pressures())
                account.cautions += [note] if note else []
            chunks = scan.chunks(["random_error"])
            grid, without_pressure = make_grid(chunks, cells, levels, vertical.max_gap_km)
            _summarise(account, scan, grid, without_pressure)
        settings = account.settings(dataset=dataset, **asdict(cells), **asdict(vertical))
        account.record(
            "grid",
            settings,
            scan.source_ids(),
            lambda about: store_grid(database, about, grid.rows()),
        )
    return Gridded(account, grid, settings)


def _summarise(account: Account, scan: Scan, grid: Grid, without_pressure: int) -> None:
    kept = scan.selected_profiles - sum(each.profiles for each in scan.tally.removed.values())
    if not kept:
        account.nothing(why_no_profiles(scan))
    elif without_pressure == kept:
        raise no_pressure(scan.dataset)
    elif not len(grid.starts):
        account.nothing(
            f"None of the {kept:,} profiles has a value on these levels, after screening. "
            "Values are never extrapolated."
        )
    else:
        account.summary = (
            f"{scan.variable} ({scan.units}) of {scan.dataset} from {kept:,} profiles; "
            f"levels: {len(grid.levels_hpa)}, periods: {len(grid.starts)}."
        )
        if without_pressure:
            account.cautions.append(
                f"{without_pressure} profiles have no pressures, and are left out."
            )
