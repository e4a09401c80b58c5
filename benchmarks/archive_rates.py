"""Ingest, collocation and gridding."""

import sqlite3
import sys
from contextlib import closing
from itertools import count
from pathlib import Path
from shutil import which

import numpy as np
import pandas as pd
import xarray as xr

from archive import Archive
from benchmarks import simulated
from benchmarks.timing import report, time_call, time_command

LIMBASE = Path(sys.executable).with_name("limbase")
_LEVEL_COLUMNS = "profile_id, level_index, pressure_hpa, value, random_error, apriori, flags"
_TRACKS = {
    "limb": simulated.orbit(3500, 5933, 98.2),
    "satellite": simulated.orbit(1000, 6036, 98.55),
    "stations": simulated.stations(50),
}


def ingest_measured(folder: Path, files: list[Path]) -> None:
    """Reading, hashing and storing, beside the bare insertion of the same level rows."""
    names = (folder / f"measured-{number}.db" for number in count())
    first = next(names)
    Archive(first).ingest(files, "mls")
    with closing(sqlite3.connect(first)) as stored:
        rows = stored.execute(f"SELECT {_LEVEL_COLUMNS} FROM level").fetchall()
        [table] = stored.execute("SELECT sql FROM sqlite_master WHERE name = 'level'").fetchone()

    def bare() -> None:
        with closing(sqlite3.connect(next(names))) as connection:
            connection.executescript(f"PRAGMA journal_mode = WAL; {table}")
            with connection:
                marks = ",".join("?" * len(rows[0]))
                connection.executemany(
                    f"INSERT INTO level ({_LEVEL_COLUMNS}) VALUES ({marks})", rows
                )

    ours = time_call(lambda: Archive(next(names)).ingest(files, "mls"), repeats=7)
    rate = f"{len(rows) / ours.seconds / 1e6:.2f} M levels/s"
    job = f"Ingest {len(files)} measured MLS days, in process"
    report(job, ours, rate, "bare `executemany`", time_call(bare, repeats=7))


def simulated_archive(folder: Path, days: int) -> None:
    db = folder / "simulated.db"
    counts = {name: simulated.write_days(folder / name, t, days) for name, t in _TRACKS.items()}
    levels = counts["limb"] * len(simulated.LEVELS_HPA)
    cost = time_command(LIMBASE, "ingest", folder / "limb", "--dataset=limb", "--db", db, repeats=1)
    rate = (
        f"{levels / cost.seconds / 1e6:.2f} M levels/s, {db.stat().st_size / levels:.0f} B a level"
    )
    report(f"Ingest {counts['limb']:,} limb profiles", cost, rate)
    for other in ("satellite", "stations"):
        Archive(db).ingest(folder / other, other)
        _collocate(folder, db, other, counts)
    _grid(folder, db, levels)


def _collocate(folder: Path, db: Path, other: str, counts: dict[str, int]) -> None:
    ours, theirs = folder / "pairs.csv", folder / "harp-pairs.csv"
    options = ["--variable=O3", "--distance=300km", "--time=6h", "--db", str(db)]
    cost = time_command(LIMBASE, "collocate", "limb", other, *options, "-o", ours)
    distances, peer = pd.read_csv(ours)["distance_km"], None
    if which("harpcollocate"):
        criteria = ["-d", "datetime 6 [h]", "-d", "point_distance 300 [km]"]
        sides = folder / "limb", folder / other
        peer = time_command("harpcollocate", *criteria, *sides, theirs, repeats=1)
        expected = pd.read_csv(theirs)["point_distance [km]"]
        np.testing.assert_allclose(np.sort(distances), np.sort(expected), atol=1e-3)
    rate = f"{(counts['limb'] + counts[other]) / cost.seconds / 1e6:.2f} M profiles/s"
    job = f"Collocate them with {counts[other]:,} ({other}): {len(distances):,} pairs"
    report(job, cost, rate, "`harpcollocate`", peer)


def _grid(folder: Path, db: Path, levels: int) -> None:
    ours, theirs = folder / "grid.nc", folder / "harp-grid.nc"
    cost = time_command(LIMBASE, "grid", "limb", "--variable=O3", "--db", db, "-o", ours)
    peer = None
    if which("harpmerge"):
        binning = "bin_spatial(37, -90, 5, 37, -180, 10)"
        peer = time_command("harpmerge", "-ap", binning, folder / "limb", theirs)
        expected = xr.load_dataset(theirs, decode_times=False)["O3_volume_mixing_ratio"]
        mean = xr.load_dataset(ours)["mean"].transpose("time", "latitude", "longitude", ...)
        np.testing.assert_allclose(mean, expected, atol=1e-5)
    rate = f"{levels / cost.seconds / 1e6:.0f} M levels/s"
    report("Grid them, all levels, 5 by 10 degrees", cost, rate, "`harpmerge`", peer)
