"""The demo, run from a built wheel, as on a machine that has no copy of the source."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from archive import Archive
from tests.files import long_csv, profile

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    unwanted = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "limbase*")
    source = shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "installed")
    # Without site, the editable install of the source cannot fill in for a file the wheel lacks.
    libraries = [folder / "installed", Path(xr.__file__).parents[1]]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, libraries))}
    command = [sys.executable, "-S", "-m", "cli", "demo"]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_the_planted_bias_is_recovered(demo):
    heading, *rows = (line.split() for line in demo[1].split("\n\n")[1].splitlines())
    table = pd.DataFrame(rows, columns=heading).astype(float)
    assert len(table) >= 8
    assert table["planted_percent"].max() - table["planted_percent"].min() > 10
    # Pairs share sondes, so the error of the mean is well above spread / sqrt(pairs).
    miss = (table["recovered_percent"] - table["planted_percent"]).abs()
    assert (miss < table["spread_percent"] / 3).all()


@pytest.mark.parametrize(("place", "reference"), [(3, "truth_ppmv"), (5, "correlative_ppmv")])
def test_each_retrieval_follows_its_reference(demo, place, reference):
    heading, *rows = (line.split() for line in demo[1].split("\n\n")[place].splitlines())
    table = pd.DataFrame(rows, columns=heading).astype(float)
    assert len(table) >= 5
    assert ((table["retrieved_ppmv"] - table[reference]).abs() < table["scatter_ppmv"]).all()


def test_everything_is_labelled_as_simulated(demo, limbase):
    folder, printed = demo
    db = str(folder / "limbase-demo/limbase.db")
    assert "SIMULATED" in printed
    assert Archive(db).datasets()["simulated"].all()
    assert "SIMULATED" in xr.load_dataset(folder / "limbase-demo/simulated-grid.nc").attrs["title"]
    result = limbase("grid limb --variable O3 --levels 10 --format csv", db=db)
    assert result.table["simulated"].all()
    assert "SIMULATED" in result.err


def test_the_suggested_commands_work(demo, limbase, monkeypatch):
    folder, printed = demo
    export, *commands = map(shlex.split, printed.partition("Try next:")[2].strip().splitlines())
    monkeypatch.chdir(folder)
    monkeypatch.setenv(*export[1].split("="))
    assert len(commands) >= 4
    for _, *arguments in commands:
        assert len(limbase("", *arguments, "--format", "csv").table)


def test_it_does_not_write_into_a_real_archive(limbase):
    Archive().ingest(long_csv("a.csv", profile([1, 2])), "mine")
    assert "not the demo's" in limbase("demo .").err
    assert Archive().datasets()["dataset"].tolist() == ["mine"]


def test_stricter_cloud_screening_lowers_the_bias_and_the_count_and_leaves_holes(demo):
    rows = np.array([line.split() for line in demo[1].split("\n\n")[7].splitlines()[1:]], float)
    for row in rows[:2]:
        bias, count = np.abs(row[1::2]), row[2::2]
        assert bias[2] < 0.7 * bias[0] and (np.diff(count) <= 0).all() and count[2] < count[0]
    grids = (
        demo[0] / f"limbase-demo/simulated-mipas/grid-cloud-{n}.nc" for n in ("none", "recommended")
    )
    every, screened = (xr.load_dataset(each)["mean"][0, 0].count() for each in grids)
    assert 0 < screened < every


def test_the_recipes(demo, limbase, monkeypatch):
    monkeypatch.setenv("LIMBASE_DB", str(demo[0] / "limbase-demo/limbase.db"))
    text = (ROOT / "docs/validation.md").read_text(encoding="utf-8").replace("\\\n", " ")
    commands = re.findall(r"^limbase (.*)", text, re.MULTILINE)
    assert len(commands) >= 8
    for command in commands:
        table = limbase("", *shlex.split(command), "--format", "csv").table
        assert len(table), command
        if " lidar " in command:
            assert len(table) >= 2 and (table["mean_diff"].abs() < 1.5).all()
