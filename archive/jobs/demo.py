"""`demo`: simulated files through the real ingest, collocate, bias and grid."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from archive.errors import LimbaseError
from archive.jobs import demo_files
from archive.jobs.analysis import Request
from archive.jobs.comparison import run_comparison
from archive.jobs.grid import run_grid
from archive.jobs.ingest import ingest
from archive.model import Columns
from archive.query.bias import Smoothing
from archive.query.cells import Cells
from archive.query.collocation import Window
from archive.query.levels import Vertical

DISTANCE, TIME = "800km", "12h"
_LABEL = "SIMULATED.txt"


@dataclass(frozen=True)
class Demo:
    archive: Path
    grid_file: Path
    table: Columns


def run_demo(folder: Path, say: Callable[[str], None]) -> Demo:
    archive, grid_file = folder / "limbase.db", folder / "simulated-grid.nc"
    if archive.exists() and not (folder / _LABEL).exists():
        raise LimbaseError(f"{folder} has an archive that is not the demo's; name another folder.")
    say(f"Writing a SIMULATED season of ozone, {demo_files.DAYS} days, to {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _LABEL).write_text("Everything in this folder was simulated by `limbase demo`.\n")
    for dataset, files in zip(("limb", "sondes"), demo_files.write_files(folder), strict=True):
        report = ingest(archive, [files], dataset)
        if failed := [file for file in report.files if file.error]:
            raise LimbaseError(f"{failed[0].path}: {failed[0].error}")
        levels = report.totals["levels"]
        say(f"ingest     {dataset}: {len(report.files)} files, {levels:,} new levels")

    request, window = Request.parse("O3"), Window.parse(DISTANCE, TIME)
    say(f"collocate  {run_comparison(archive, 'limb', 'sondes', request, window).account.summary}")
    steps = Vertical(), Smoothing("kernel")
    bias = run_comparison(archive, "limb", "sondes", request, window, steps).levels
    say(f"bias       {len(bias['n'])} levels, with the sondes smoothed by the limb kernels")
    gridded = run_grid(archive, "limb", request, Cells(10, 20, "season"), Vertical())
    gridded.to_xarray().to_netcdf(grid_file)
    say(f"grid       {gridded.account.summary}")
    table = {
        "pressure_hpa": bias["pressure_hpa"],
        "pairs": bias["n"],
        "planted_percent": demo_files.planted_bias_percent(bias["pressure_hpa"]),
        "recovered_percent": bias["mrd_percent"],
        "spread_percent": 100 * bias["sd_diff"] / bias["mean_b"],
    }
    return Demo(archive, grid_file, table)
