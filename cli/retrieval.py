"""Commands that simulate and invert spectra."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Literal

import typer

from cli.feed import finish_files, progress_display
from cli.options import Db, Format, Formatted, NewDataset, Output, option
from cli.output import check_destination, emit, from_columns, replacing, say

Settings = Annotated[Path, typer.Argument(metavar="SETTINGS.toml", readable=False)]


def simulate(
    settings: Settings,
    folder: Annotated[Path, option("DIR", "Gets spectra.nc and truth.nc.", "-o", "--output")],
    db: Db = None,
) -> None:
    """Write simulated spectra with seeded noise, and the truth behind them.

    Example: limbase simulate radiometer.toml -o simulated
    """
    from archive.jobs.radiometer_setup import load_setup
    from archive.jobs.simulate import run_simulation

    spectra, truth = run_simulation(db, load_setup(settings), folder)
    say(f"Wrote SIMULATED spectra to {spectra}, and their truth to {truth}.")


def retrieve(
    settings: Settings,
    spectra: Annotated[
        list[Path],
        typer.Argument(metavar="SPECTRA...", help="netCDF files or folders.", readable=False),
    ],
    dataset: NewDataset,
    temporal_kernels: Annotated[
        Path | None, option("FILE.nc", "Also write a time series' kernels.", "--temporal-kernels")
    ] = None,
    db: Db = None,
    form: Formatted = Format.table,
) -> None:
    """Retrieve profiles from spectra, and store them with kernels, errors and flags.

    Example: limbase retrieve radiometer.toml spectra/ --dataset radiometer
    """
    from archive.jobs.radiometer_setup import load_setup
    from archive.jobs.retrieve import retrieve

    check_destination(temporal_kernels, suffixes=[".nc"])
    setup = load_setup(settings)
    for note in setup.notes:
        say(f"Note: {note}")
    drafting = replacing(temporal_kernels) if temporal_kernels else nullcontext()
    with drafting as draft, progress_display() as (on_file, on_part):
        report = retrieve(db, setup, spectra, dataset, on_file, on_part, draft)
    finish_files(report.run_id, dataset, report.files, form, report.counts)


def reproduce(
    experiment: Annotated[Literal["time-series"], typer.Argument(metavar="time-series")],
    profiles: Annotated[
        bool, typer.Option("--profiles", help="Print the profiles behind the comparison instead.")
    ] = False,
    form: Formatted = Format.table,
    output: Output = None,
) -> None:
    """Run a published experiment, and print our results beside the paper's.

    time-series: the doubling of water vapour in Christensen and Eriksson (2013).
    """
    from archive.jobs.reproduce import time_series_step

    check_destination(output)
    summary, levels = time_series_step()
    emit(from_columns([levels if profiles else summary], simulated=True), form, output)


def preset(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Print an instrument's preset: ozone-142, water-22 or uars-mls.

    Example: limbase preset ozone-142 > radiometer.toml
    """
    from archive.jobs.radiometer_setup import preset_file

    print(preset_file(name).read_text(encoding="utf-8"), end="")
