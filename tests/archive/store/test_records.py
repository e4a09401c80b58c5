"""What goes into the store comes out again, from its rows and from its blocks."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from archive.store import blocks, catalogue
from archive.store.database import Database
from archive.store.packing import pack, unpack
from tests import files
from tests.files import O3, long_csv, profile

LEVEL_COLUMNS = ["pressure_hpa", "value", "random_error", "apriori"]


@given(
    st.one_of(
        st.lists(st.floats(), min_size=1),
        st.lists(st.floats(width=32).map(lambda vmr: vmr * 1e6), min_size=1),
        st.lists(st.integers(-(2**63), 2**63 - 1), min_size=1),
    ),
    st.integers(1, 3),
)
def test_packing_loses_nothing(numbers, repeats):
    values = np.tile(numbers, repeats)
    np.testing.assert_array_equal(unpack(*pack(values, len(numbers)), len(values)), values)


def test_blocks_hold_what_the_rows_hold(archive, db, monkeypatch):
    monkeypatch.setattr(blocks, "LEVELS_PER_BLOCK", 40)
    random = np.random.default_rng(1)
    vmr = np.where(random.random((50, 3)) < 0.1, -999.99, random.normal(2e-6, 2e-6, (50, 3)))
    archive.ingest(files.mls("a.he5", vmr, [100, 10, 1], apriori=vmr / 2), "a")
    repeated = profile([1 / 3, 0.1], time="2020-01-01 00:08:20")
    assert archive.ingest(long_csv("b.csv", repeated), "a")["superseded"].tolist() == [1]

    rows = archive.sql("SELECT * FROM levels ORDER BY profile_id, level_index")
    with Database(db) as database, database.reading() as connection:
        found = blocks.find_blocks(
            connection, catalogue.find_dataset(connection, "a"), "O3", None, None
        )
        parts = [part for _, part in blocks.read_blocks(connection, found, ["time"], LEVEL_COLUMNS)]
    assert len(found) == 5
    for name in LEVEL_COLUMNS:
        packed = np.concatenate([part.level_column(name) for part in parts])
        np.testing.assert_array_equal(packed, rows[name].astype(float))
    times = np.concatenate([part.spread(part.per_profile["time"]) for part in parts])
    np.testing.assert_array_equal(times.astype("datetime64[us]"), pd.to_datetime(rows["time"]))


def test_diagnostics_and_errors_reach_the_views(archive):
    columns = {"chi_square": 1.25, "random_error": 0.1, "systematic_error": 0.2, "apriori": 3}
    archive.ingest(long_csv("a.csv", profile([1, 2], converged="false", **columns)), "a")
    [row] = archive.sql(
        "SELECT * FROM profiles JOIN level USING (profile_id) WHERE level_index = 0"
    )[[*columns, "converged", "source"]].to_dict("records")
    assert row == columns | {"converged": 0, "source": "a.csv"}
    assert archive.sql("SELECT flags FROM levels")["flags"].tolist() == [32, 32]


def test_a_kernel_that_profiles_share_is_stored_once(archive):
    for name, days in (("a.nc", [0, 1]), ("b.nc", [2, 3])):
        variables = {O3: (np.ones((2, 2)), "ppmv"), f"{O3}_avk": ([np.eye(2)] * 2, "")}
        archive.ingest(files.harp(name, days=days, **variables), "a")
    assert len(archive.sql("SELECT * FROM matrix")) == 1
    assert archive.sql("SELECT kernel_id FROM profiles")["kernel_id"].tolist() == [1] * 4


@pytest.mark.parametrize("order", [1, -1])
def test_a_cloud_index_may_come_in_another_file_earlier_or_later(archive, order):
    ozone = long_csv("ozone.csv", profile([1, 2]))
    clouds = long_csv(
        "clouds.csv", profile([200, 220], variable="T", units="K", cloud_index=[1.5, 7])
    )
    archive.ingest([ozone, clouds][::order], "a")
    query = "SELECT cloud_index FROM levels WHERE variable = 'O3' ORDER BY level_index"
    assert archive.sql(query)["cloud_index"].tolist() == [1.5, 7]


def test_times_compare_with_dates(archive):
    times = ["2019-12-31 23:59:59.5", "2020-01-01 00:00:00", "2020-01-01 00:00:00.25"]
    archive.ingest(long_csv("a.csv", *(profile([1, 2], time=time) for time in times)), "a")
    found = archive.sql("SELECT time FROM profiles WHERE time >= '2020-01-01' ORDER BY time")
    assert [pd.Timestamp(each) for each in found["time"]] == [pd.Timestamp(t) for t in times[1:]]


def test_users_text_stays_text(archive):
    name = "O'Hare\"; DROP TABLE level; -- \\N\t100% :x ?"
    rows = profile([1, 2], station=name, variable=name, units=name)
    archive.ingest(long_csv("it's 100%.csv", rows), name.replace("\t", ""))
    [row] = archive.sql("SELECT * FROM profiles").itertuples()
    assert (row.station, row.variable, row.units, row.source) == (name, name, name, "it's 100%.csv")
    assert archive.grid(row.dataset, variable=name, station=name)["count"].sum() == 2


def test_variables_are_matched_without_regard_to_case(archive):
    for day, name in ((1, "Extinction"), (2, "EXTINCTION")):
        rows = profile([1, 2], time=f"2020-01-0{day}", variable=name, units="1/km")
        archive.ingest(long_csv(f"{day}.csv", rows), "a")
    assert archive.datasets()[["variable", "profiles"]].to_numpy().tolist() == [["Extinction", 2]]
    assert archive.grid("a", variable="extinction")["count"].sum() == 4
