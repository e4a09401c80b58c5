import numpy as np
import pytest

from archive import Archive, LimbaseError
from tests import files
from tests.files import long_csv, profile


@pytest.fixture
def archive():
    return Archive()


def kept(archive, variable="O3", **options):
    """How many values pass on each level."""
    grid = archive.grid("a", variable=variable, lat_step=180, lon_step=360, **options)
    return grid["count"].to_numpy().ravel().tolist()


def rule_file(text):
    return files.write("rules.toml", f'[[rules]]\nname = "mine"\n{text}\n')


def test_each_removal_counts_against_the_first_rule_that_it_fails(archive):
    precision = np.full((6, 3), 1e-7)
    precision[5, 2] = -1e-7
    path = files.mls(
        "a.he5",
        np.full((6, 3), -1e-7),
        [316.228, 261.016, 10],
        Status=[1, 0, 0, 0, 68, 0],
        Quality=[0.5, 0.5, 1.0, 2, 2, 2],
        Convergence=[1, 1, 1, 1.03, 1, 1],
        L2gpPrecision=precision,
    )
    archive.ingest(path, "a")
    assert archive.screen("a", variable="O3").to_numpy().tolist() == [
        ["(selected)", 0, 0, 6, 18],
        ["status", 1, 3, 5, 15],
        ["quality", 2, 6, 3, 9],
        ["convergence", 1, 3, 2, 6],
        ["precision", 0, 1, 2, 5],
        ["pressure range", 0, 2, 2, 3],
    ]
    assert kept(archive) == [0, 2, 1]
    assert kept(archive, screen="none") == [6, 6, 6]


def test_the_quality_limit_of_mls_temperature_depends_on_the_level(archive):
    fields = {"swath": "Temperature", "Quality": [0.2, 0.5, 1], "L2gpPrecision": np.ones((3, 2))}
    archive.ingest(files.mls("a.he5", np.full((3, 2), 200), [100, 82.54], **fields), "a")
    assert kept(archive, "temperature") == [1, 2]


@pytest.mark.parametrize(("version", "expected"), [("V04-23", [1, 0]), ("V05-01", [1, 1])])
def test_each_mls_version_has_its_own_range(archive, version, expected):
    archive.ingest(files.mls("a.he5", [[1e-6, 1e-6]], [10, 0.01], version=version), "a")
    assert kept(archive) == expected


def test_a_version_with_no_preset_is_said_to_be_screened_less(archive):
    path = files.mls("a.he5", np.ones((2, 2)), version="V06-01", Status=[1, 0], Quality=[0, 0])
    archive.ingest(path, "a")
    with pytest.warns(match="status and precision alone"):
        assert kept(archive) == [1, 1]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [
        ('field = "value"\nabove = 1', [1, 2]),
        ('field = "value"\nat_least = 1\nat_most = 3', [2, 1]),
        ('field = "value"\nbelow = 2\nat_pressures_hpa = [50, 1]', [2, 0]),
        ('field = "chi_square"\nbelow = 2', [1, 1]),
        ('field = "chi_square"\nbelow = 2\nif_missing = "keep"', [2, 2]),
        ('field = "value"\nabove = 3\nvariables = ["H2O"]', [2, 2]),
        ('field = "value"\nabove = 3\ndatasets = ["a"]', [0, 1]),
    ],
)
def test_a_users_rules(archive, rule, expected):
    rows = profile([1, 2], chi_square=1.5), profile([3, 4], latitude=1)
    archive.ingest(long_csv("a.csv", *rows), "a")
    assert kept(archive, screen=rule_file(rule)) == expected


def test_a_users_rules_can_extend_the_default(archive):
    archive.ingest(long_csv("a.csv", profile([-70, 2, 9], [100, 10, 1])), "a")
    path = rule_file('field = "value"\nbelow = 5')
    with pytest.warns(match="takes the place of the default"):
        assert kept(archive, screen=path) == [1, 1, 0]
    path.write_text(f'extends = "default"\n{path.read_text()}', encoding="utf-16")
    assert kept(archive, screen=path) == [0, 1, 0]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (
            'field = "value"\nabov = 1',
            r"rules\[1\].abov: is not a setting here; did you mean above",
        ),
        ('field = "colour"\nabove = 1', r"rules\[1\].field"),
        ('field = "value"', "give one of"),
        ('field = "value"\nabove = 2\nbelow = 1', "nothing could pass"),
        ('field = "flags"\nwithout = ["cloudy"]', "'cloudy' is not one of the flags"),
        ("field = value", "line 3"),
    ],
)
def test_a_wrong_rule_is_named(archive, rule, message):
    with pytest.raises(LimbaseError, match=f"rules.toml: .*{message}"):
        archive.screen("a", variable="O3", screen=rule_file(rule))


def test_using_values_that_the_producer_flagged_is_said(archive):
    variables = {files.O3: ([[1, 2]], "ppmv"), f"{files.O3}_validity": ([[0, 3]], "")}
    archive.ingest(files.harp("a.nc", **variables), "a")
    with pytest.warns(match="1 values of a are used although"):
        assert kept(archive) == [1, 1]
    assert kept(archive, screen=rule_file('field = "flags"\nwithout = ["marked"]')) == [1, 0]
