import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from archive.model import Profiles, offsets_from
from archive.query.levels import natural_levels
from archive.query.vertical import interpolate, ordered

NAN = np.nan


def profiles(pressures, values=None, in_log=False, **more):
    levels = {"pressure_hpa": pressures, "value": values or pressures} | more
    return Profiles(
        "O3",
        "ppmv",
        offsets_from([len(each) for each in pressures]),
        {"log_interpolation": np.full(len(pressures), in_log)},
        {name: np.concatenate(rows).astype(float) for name, rows in levels.items()},
    )


def at(targets, pressure, value, max_gap_km=0.5, **options):
    tidy = ordered(profiles([pressure], [value], **options))
    return interpolate(tidy, np.array(targets, float), max_gap_km)["value"][0]


def plain_interpolation(target, pressure, value, max_gap_km):
    order = np.argsort(pressure)
    pressure, value = np.array(pressure)[order], np.array(value)[order]
    good = np.flatnonzero(np.isfinite(value))
    offset = np.abs(target / pressure[good] - 1)
    if len(good) and offset.min() <= 1e-3:
        return value[good[offset.argmin()]]
    higher, lower = good[pressure[good] < target], good[pressure[good] > target]
    if not len(higher) or not len(lower):
        return NAN
    ends = [higher[-1], lower[0]]
    if ends[1] - ends[0] > 1 and 7 * np.diff(np.log(pressure[ends])) >= max_gap_km:
        return NAN
    return np.interp(np.log(target), np.log(pressure[ends]), value[ends])


pressures = st.integers(0, 60).map(lambda step: 100 * np.exp(-0.017 * step))
soundings = st.dictionaries(pressures, st.floats(-9, 9) | st.just(NAN), min_size=1, max_size=25)


@settings(max_examples=200)
@given(
    st.lists(soundings, min_size=1, max_size=3),
    st.lists(pressures | st.floats(30, 110), min_size=1, max_size=5),
    st.sampled_from([0, 0.5, 3]),
)
def test_interpolation_equals_its_plain_twin(rows, targets, gap):
    levels, values = [list(row) for row in rows], [list(row.values()) for row in rows]
    found = interpolate(ordered(profiles(levels, values)), np.array(targets), gap)["value"]
    expected = [
        [plain_interpolation(target, *row, gap) for target in targets]
        for row in zip(levels, values, strict=True)
    ]
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_it_is_linear_in_log_pressure():
    assert at([10], [100, 1], [2, 8]) == pytest.approx([5])


def test_mls_water_is_linear_in_log_mixing_ratio():
    assert at([10], [100, 1], [2, 8], in_log=True) == pytest.approx([4])


def test_it_never_extrapolates():
    assert np.isnan(at([1010, 49.9, 10], [1000, 50], [1, 2])).all()


def test_a_target_within_a_thousandth_is_the_level():
    assert at([49.96, 50.04], [1000, 50], [1, 2]).tolist() == [2, 2]


def test_equal_pressures_are_averaged():
    assert at([181], [200, 181, 181, 164], [1, 2, 4, 9]).tolist() == [3]


def test_only_a_hole_under_half_a_kilometre_is_bridged():
    assert at([97], [100, 97, 94], [1, NAN, 1]).tolist() == [1]
    assert np.isnan(at([97], [100, 97, 93], [1, NAN, 1]))
    assert at([97], [100, 97, 93], [1, NAN, 1], max_gap_km=1).tolist() == [1]


def test_averaging_reduces_random_errors_and_not_systematic_ones():
    errors = {"random_error": [[2] * 4], "systematic_error": [[2] * 4]}
    merged = ordered(profiles([[100] * 4], [[1, 2, 3, 4]], **errors)).per_level
    assert (merged["random_error"], merged["systematic_error"]) == ([1], [2])


@pytest.mark.parametrize(
    ("rows", "levels", "noted"),
    [
        ([[100, 10], [10, 100]], [100, 10], False),
        ([[100, 10, 1], [10, 1]], [100, 10, 1], False),
        ([[200, 20], [50, 5]], [100, 10], True),
    ],
)
def test_default_levels_are_the_shared_ones_or_the_mean_grid(rows, levels, noted):
    found, note = natural_levels("a", [profiles(rows)])
    assert found.tolist() == levels
    assert bool(note) == noted


def test_absent_rows_of_a_fine_profile_are_a_hole():
    pressure = np.geomspace(1000, 10, 500)
    pressure = list(pressure[(pressure > 200) | (pressure < 20)])
    assert np.isnan(at([500, 100, 15], pressure, pressure)).tolist() == [False, True, False]
