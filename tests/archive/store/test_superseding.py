import gzip
import shutil
from pathlib import Path

from tests import files
from tests.files import long_csv, profile


def current(archive, variable="O3"):
    """The current values at 100 hPa, which SQL and the analyses must agree on."""
    query = f"SELECT value FROM levels WHERE pressure_hpa = 100 AND variable = '{variable}'"
    values = sorted(archive.sql(query)["value"])
    grid = archive.grid("a", variable=variable, levels=[100], lat_step=180, lon_step=360)
    assert grid["count"].item() == len(values)
    assert abs(grid["mean"].item() * len(values) - sum(values)) < 1e-9
    return values


def on_day(day, value, **columns):
    return profile([value, value], time=f"2020-01-{day:02} 12:00", **columns)


def test_the_same_bytes_under_any_name_change_nothing(archive):
    path = long_csv("a.csv", on_day(1, 1))
    shutil.copy(path, "b.csv")
    Path("c.gz").write_bytes(gzip.compress(path.read_bytes()))
    outcomes = archive.ingest([path, path, "b.csv", "c.gz"], "a")["outcome"]
    assert outcomes.tolist() == ["stored"] + ["unchanged"] * 3
    assert current(archive) == [1]


def test_datasets_do_not_supersede_each_other(archive):
    for dataset in "ab":
        archive.ingest(long_csv("a.csv", on_day(1, 1)), dataset)
    assert archive.datasets()["profiles"].tolist() == [1, 1]


def test_a_corrected_file_replaces_its_earlier_version_whole(archive):
    archive.ingest(long_csv("a.csv", on_day(1, 1), on_day(2, 2), on_day(3, 3)), "a")
    archive.ingest(long_csv("a.csv", on_day(1, 4), on_day(3, 5, latitude=1)), "a")
    assert current(archive) == [4, 5]
    assert archive.show(2)["value"].tolist() == [2, 2]
    assert archive.show(2).attrs["superseded_by"] == 2


def test_a_corrected_launch_time_does_not_make_a_second_sounding(archive):
    for clock in ("12:00", "23:00"):
        archive.ingest(long_csv("a.csv", profile([1, 2], time=f"2020-01-01 {clock}")), "a")
    assert current(archive) == [1]


def test_a_name_that_is_reused_for_new_data_loses_nothing(archive):
    for day in (1, 2, 3):
        archive.ingest(long_csv("latest.csv", on_day(day, day)), "a")
    assert current(archive) == [1, 2, 3]


def test_a_later_file_supersedes_only_what_it_repeats(archive):
    temperature = on_day(1, 200, variable="temperature", units="K")
    archive.ingest(long_csv("a.csv", on_day(1, 1), on_day(2, 2), temperature), "a")
    archive.ingest(long_csv("b.csv", on_day(1, 7)), "a")
    assert current(archive) == [2, 7]
    assert current(archive, "temperature") == [200]


def test_repeating_an_ingest_does_not_bring_back_what_was_superseded(archive):
    paths = [long_csv("v1.csv", on_day(1, 1)), long_csv("v2.csv", on_day(1, 2))]
    archive.ingest(paths, "a")
    archive.ingest(paths[0], "a")
    assert current(archive) == [2]


def test_a_station_is_known_by_its_id_when_name_and_position_drift(archive):
    archive.ingest(files.woudc("a.csv"), "a")
    later = files.woudc("b.csv", platform="STN,43,LERWICK OBS", location="60.13,-1.18,80")
    assert archive.ingest(later, "a")["superseded"].tolist() == [4]


def test_two_launches_with_one_nominal_time_stay_two(archive):
    paths = [
        files.woudc(f"{minute}/20200101T12.csv", stamp=f"+00:00:00,2020-01-01,11:{minute}:00")
        for minute in ("05", "50")
    ]
    for _ in range(2):
        archive.ingest(paths, "a")
        assert current(archive) == [0.5, 0.5]


def test_a_bad_correction_leaves_the_stored_version(archive):
    archive.ingest(long_csv("a.csv", on_day(1, 1)), "a")
    archive.ingest(long_csv("a.csv", on_day(1, "oops")), "a")
    assert current(archive) == [1]


def test_what_a_withdrawn_file_had_superseded_comes_back(archive):
    archive.ingest(long_csv("jan.csv", on_day(1, 1, cloud_index=5), on_day(2, 2)), "a")
    archive.ingest(
        long_csv("feb.csv", on_day(1, 7, cloud_index=6), on_day(2, 8), on_day(9, 9)), "a"
    )
    archive.ingest(long_csv("feb.csv", on_day(2, 3), on_day(9, 9)), "a")
    assert current(archive) == [1, 3, 9]
    assert set(archive.sql("SELECT cloud_index FROM levels WHERE value = 1")["cloud_index"]) == {5}


def test_a_name_that_is_reused_for_another_station_loses_nothing(archive):
    for value, station in ((1, "Lauder"), (2, "Boulder")):
        archive.ingest(long_csv("latest.csv", on_day(1, value, station=station)), "a")
    assert current(archive) == [1, 2]


def test_a_sounding_that_occurs_twice_in_a_file_counts_once(archive):
    ozone = {files.O3: ([[1, 1], [2, 2], [4, 4]], "ppmv")}
    [notes] = archive.ingest(files.harp("a.nc", days=[0, 0, 1], **ozone), "a")["notes"]
    assert current(archive) == [2, 4]
    assert "occur again" in notes[0]


def test_launches_seconds_apart_are_pointed_out(archive):
    archive.ingest(files.woudc("a.csv"), "a")
    [notes] = archive.ingest(files.woudc("b.csv", stamp="+00:00:00,2020-01-01,12:00:20"), "a")[
        "notes"
    ]
    assert "counts twice" in notes[0]
