"""Commands that screen, match, compare and grid."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cli import options as o
from cli.output import check_destination, emit, from_columns, replacing, say

if TYPE_CHECKING:
    from archive.jobs.analysis import Account


def screen(
    dataset: o.Dataset,
    variable: o.Variable,
    screen: o.Screen = "default",
    start: o.Start = None,
    end: o.End = None,
    region: o.Region = None,
    station: o.Station = None,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
) -> None:
    """Count what each screening rule removes.

    Example: limbase screen mls --variable O3
    """
    from archive.jobs.analysis import Request
    from archive.jobs.screen import count_screening

    request = Request.parse(variable, screen, start=start, end=end, region=region, station=station)
    account, table = count_screening(db, dataset, request)
    emit(from_columns([table], account.simulated), form)
    say("\n".join([account.summary, *(f"Note: {each}" for each in account.cautions)]))


def collocate(
    a: o.DatasetA,
    b: o.DatasetB,
    variable: o.Variable,
    distance: o.Distance,
    time: o.Time,
    nearest: o.Nearest = "none",
    screen: o.Screen = "default",
    start: o.Start = None,
    end: o.End = None,
    region: o.Region = None,
    station: o.Station = None,
    store: o.Store = True,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
    output: o.Output = None,
) -> None:
    """Find the pairs of profiles that are close in space and time.

    Example: limbase collocate mls sondes --variable O3 --distance 300km --time 6h -o pairs.csv
    """
    from archive.jobs.analysis import Request
    from archive.jobs.comparison import run_comparison
    from archive.query.collocation import Window

    check_destination(output)
    request = Request.parse(
        variable, screen, store, start=start, end=end, region=region, station=station
    )
    result = run_comparison(db, a, b, request, Window.parse(distance, time, nearest))
    _present(result.account, [result.pairs], form, output)


def bias(
    a: o.DatasetA,
    b: o.DatasetB,
    variable: o.Variable,
    distance: o.Distance,
    time: o.Time,
    nearest: o.Nearest = "none",
    smoothing: Annotated[
        str, o.option("none|kernel", "Smooth B with A's averaging kernels.", "--smoothing")
    ] = "none",
    min_coverage: Annotated[
        float, o.option("SHARE", "Least share of a kernel that B must cover.", "--min-coverage")
    ] = 0.8,
    levels: o.Levels = None,
    max_gap: o.MaxGap = "0.5km",
    screen: o.Screen = "default",
    start: o.Start = None,
    end: o.End = None,
    region: o.Region = None,
    station: o.Station = None,
    store: o.Store = True,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
    output: o.Output = None,
) -> None:
    """Summarise A minus B, level by level, over collocated pairs.

    Example: limbase bias mls sondes --variable O3 --distance 500km --time 12h
    """
    from archive.jobs.analysis import Request
    from archive.jobs.comparison import run_comparison
    from archive.query.bias import Smoothing
    from archive.query.collocation import Window
    from archive.query.levels import Vertical

    check_destination(output)
    request = Request.parse(
        variable, screen, store, start=start, end=end, region=region, station=station
    )
    steps = Vertical.parse(levels, max_gap), Smoothing(smoothing, min_coverage)
    result = run_comparison(db, a, b, request, Window.parse(distance, time, nearest), steps)
    _present(result.account, [result.levels], form, output)


def grid(
    dataset: o.Dataset,
    variable: o.Variable,
    levels: o.Levels = None,
    lat_step: Annotated[float, o.option("DEGREES", "Height of a cell.", "--lat-step")] = 5,
    lon_step: Annotated[
        float, o.option("DEGREES", "Width of a cell; 360 gives zonal means.", "--lon-step")
    ] = 10,
    period: Annotated[
        str, o.option("all|day|month|season", "Length of a cell in time.", "--period")
    ] = "all",
    max_gap: o.MaxGap = "0.5km",
    screen: o.Screen = "default",
    start: o.Start = None,
    end: o.End = None,
    region: o.Region = None,
    station: o.Station = None,
    store: o.Store = True,
    db: o.Db = None,
    form: o.Formatted = o.Format.table,
    output: Annotated[
        Path | None, o.option("FILE", "Write a .nc, .csv or .json file instead.", "-o", "--output")
    ] = None,
) -> None:
    """Average a dataset in cells of latitude, longitude and time.

    Example: limbase grid mls --variable O3 --levels 215.44,100 --period season -o grid.nc
    """
    from archive.jobs.analysis import Request
    from archive.jobs.grid import run_grid
    from archive.query.cells import Cells
    from archive.query.levels import Vertical

    check_destination(output, [".nc", ".csv", ".json"])
    request = Request.parse(
        variable, screen, store, start=start, end=end, region=region, station=station
    )
    cells, vertical = Cells(lat_step, lon_step, period), Vertical.parse(levels, max_gap)
    result = run_grid(db, dataset, request, cells, vertical)
    if output and output.suffix.lower() == ".nc":
        with replacing(output) as draft:
            result.to_xarray().to_netcdf(draft, engine="netcdf4")
        _tell(result.account)
    else:
        _present(result.account, result.grid.rows(), form, output)


def _present(
    account: "Account", parts: Iterable[Mapping[str, Any]], form: o.Format, output: Path | None
) -> None:
    # A file is written even when empty, or an earlier run's would pass for this one's result.
    if output or not account.is_empty:
        emit(from_columns(parts, account.simulated), form, output)
    _tell(account)


def _tell(account: "Account") -> None:
    stored = f" Stored as run {account.run_id}." if account.run_id else ""
    notes = [f"Note: {caution}" for caution in account.cautions]
    say("\n".join([account.summary + stored, *account.screening_lines, *notes]))


COMMANDS = (screen, collocate, bias, grid)
