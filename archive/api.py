"""The Python interface: the commands, with results as pandas and xarray objects."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

import pandas as pd

from archive.errors import LimbaseError, LimbaseWarning
from archive.formats.content import TextOptions
from archive.jobs.analysis import Account, Request
from archive.jobs.comparison import run_comparison
from archive.jobs.file_run import FileOutcome
from archive.jobs.grid import run_grid
from archive.jobs.ingest import ingest
from archive.jobs.screen import count_screening
from archive.model import Columns
from archive.query.bias import Smoothing
from archive.query.cells import Cells
from archive.query.collocation import Window
from archive.query.levels import Vertical
from archive.store import catalogue, runs
from archive.store.backend import Rows
from archive.store.database import Database, Location
from archive.store.residuals import summarise_residuals

if TYPE_CHECKING:
    import xarray as xr

_Path = str | os.PathLike[str]


class _Selection(TypedDict, total=False):
    start: str | date | None
    end: str | date | None
    region: str | Sequence[float] | None
    station: str | Sequence[str] | None
    screen: _Path


class Archive:
    """An archive at a path or URL; by default `LIMBASE_DB`, else ./limbase.db.

    Arguments are spelled as the commands' options are. The analyses also take `start`, `end`,
    `region`, `station` and `screen`. They raise LimbaseError where there is no result, give their
    cautions as LimbaseWarning, and put `units`, `run_id` and `simulated` in the result's `attrs`.
    No connection is held between calls.
    """

    def __init__(self, db: Location = None) -> None:
        self._db = db

    def ingest(
        self,
        paths: _Path | Iterable[_Path],
        dataset: str,
        *,
        reader: str | None = None,
        encoding: str | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        decimal: Literal["point", "comma"] | None = None,
    ) -> pd.DataFrame:
        """One row a file. A file that fails is a row with its error, and a warning."""
        paths = [paths] if isinstance(paths, str | os.PathLike) else paths
        report = ingest(
            self._db, paths, dataset, reader, TextOptions(encoding, date_order, decimal)
        )
        return _outcomes(report.outcomes, run_id=report.run_id)

    def retrieve(
        self,
        settings: _Path,
        spectra: _Path | Iterable[_Path],
        dataset: str,
        *,
        temporal_kernels: _Path | None = None,
    ) -> pd.DataFrame:
        """One row a file, as from `ingest`. `attrs` counts flagged profiles and unused spectra."""
        from archive.jobs.retrieve import retrieve
        from archive.jobs.setup import load_setup

        paths = [spectra] if isinstance(spectra, str | os.PathLike) else spectra
        setup, kernels = load_setup(settings), Path(temporal_kernels) if temporal_kernels else None
        for note in setup.notes:
            warnings.warn(note, LimbaseWarning, stacklevel=2)
        report = retrieve(self._db, setup, paths, dataset, temporal_kernels=kernels)
        return _outcomes(report.outcomes, run_id=report.run_id, **report.counts)

    def simulate(self, settings: _Path, folder: _Path) -> tuple[Path, Path]:
        """The files of the simulated spectra and of their truth."""
        from archive.jobs.setup import load_setup
        from archive.jobs.simulate import run_simulation

        return run_simulation(self._db, load_setup(settings), Path(folder))

    def characterise(
        self,
        settings: _Path,
        *,
        sweep: str | None = None,
        latitude: float = 45,
        day: float = 91,
        truth_grid: int = 1,
        terms: bool = False,
    ) -> pd.DataFrame:
        """What an instrument can retrieve, by level or, with `terms`, by error term."""
        from archive.jobs.characterise import characterise, level_tables, term_tables

        cases = characterise(settings, sweep, latitude, day, truth_grid)
        return pd.concat(
            map(pd.DataFrame, (term_tables if terms else level_tables)(cases)), ignore_index=True
        )

    def residuals(self, dataset: str, *, by: str = "channel") -> pd.DataFrame:
        """Measured minus modelled radiances, by any of 'channel,pressure,latitude'."""
        with Database(self._db) as database, database.reading() as connection:
            return _from_rows(summarise_residuals(connection, dataset, by.split(",")))

    def datasets(self) -> pd.DataFrame:
        with Database(self._db) as database, database.reading() as connection:
            return _from_rows(catalogue.list_datasets(connection))

    def runs(self) -> pd.DataFrame:
        with Database(self._db) as database, database.reading() as connection:
            return _from_rows(runs.list_runs(connection))

    def show(self, profile_id: int) -> pd.DataFrame:
        """A profile's levels, unscreened, with its description in `attrs`."""
        with Database(self._db) as database, database.reading() as connection:
            about = catalogue.describe_profile(connection, int(profile_id))
            frame = _from_rows(catalogue.list_levels(connection, int(profile_id)))
        frame = frame.astype({name: float for name in frame if frame[name].dtype == object})
        frame.attrs.update(about.items())
        return frame

    def sql(self, statement: str) -> pd.DataFrame:
        """One read-only statement."""
        with Database(self._db) as database, database.query(statement) as rows:
            return _from_rows(rows)

    def screen(
        self, dataset: str, *, variable: str, **selection: Unpack[_Selection]
    ) -> pd.DataFrame:
        """What each screening rule removes."""
        return _table(*count_screening(self._db, dataset, Request.parse(variable, **selection)))

    def collocate(
        self,
        a: str,
        b: str,
        *,
        variable: str,
        distance: str,
        time: str,
        nearest: str = "none",
        store: bool = True,
        **selection: Unpack[_Selection],
    ) -> pd.DataFrame:
        """Pairs within a distance such as '300km' and a time such as '6h'."""
        request = Request.parse(variable, store=store, **selection)
        result = run_comparison(self._db, a, b, request, Window.parse(distance, time, nearest))
        return _table(result.account, result.pairs)

    def bias(
        self,
        a: str,
        b: str,
        *,
        variable: str,
        distance: str,
        time: str,
        nearest: str = "none",
        smoothing: str = "none",
        min_coverage: float = 0.8,
        levels: str | Sequence[float] | None = None,
        max_gap: str = "0.5km",
        store: bool = True,
        **selection: Unpack[_Selection],
    ) -> pd.DataFrame:
        """Statistics of A minus B by level."""
        request = Request.parse(variable, store=store, **selection)
        steps = Vertical.parse(levels, max_gap), Smoothing(smoothing, min_coverage)
        result = run_comparison(
            self._db, a, b, request, Window.parse(distance, time, nearest), steps
        )
        return _table(result.account, result.levels)

    def grid(
        self,
        dataset: str,
        *,
        variable: str,
        levels: str | Sequence[float] | None = None,
        lat_step: float = 5,
        lon_step: float = 10,
        period: str = "all",
        max_gap: str = "0.5km",
        store: bool = True,
        **selection: Unpack[_Selection],
    ) -> "xr.Dataset":
        """Count, mean, std and grid_box_error by period, level, latitude and longitude."""
        request = Request.parse(variable, store=store, **selection)
        cells, vertical = Cells(lat_step, lon_step, period), Vertical.parse(levels, max_gap)
        result = run_grid(self._db, dataset, request, cells, vertical)
        about = _told(result.account, stacklevel=3)
        # netCDF attributes can be neither None nor bool.
        plain = {
            name: int(about[name]) for name in ("run_id", "simulated") if about[name] is not None
        }
        return result.to_xarray().assign_attrs(plain)


def _outcomes(files: list[FileOutcome], **attributes: int) -> pd.DataFrame:
    for file in files:
        for message in [file.error] if file.error else file.notes:
            warnings.warn(f"{file.path}: {message}", LimbaseWarning, stacklevel=3)
    names = [each.name for each in fields(FileOutcome)]
    frame = pd.DataFrame([asdict(file) for file in files], columns=names)
    frame.attrs.update(attributes.items())
    return frame


def _from_rows(rows: Rows) -> pd.DataFrame:
    names, values = rows
    return pd.DataFrame.from_records(list(values), columns=names, coerce_float=True)


def _told(account: Account, stacklevel: int) -> dict[str, Any]:
    if account.is_empty:
        raise LimbaseError(account.summary)
    for caution in account.cautions:
        warnings.warn(caution, LimbaseWarning, stacklevel=stacklevel)
    return {
        "run_id": account.run_id,
        "units": account.units,
        "simulated": account.simulated,
        "summary": account.summary,
        "screening": account.screening_counts,
    }


def _table(account: Account, columns: Columns) -> pd.DataFrame:
    frame = pd.DataFrame(columns)
    frame.attrs.update(_told(account, stacklevel=4).items())
    return frame
