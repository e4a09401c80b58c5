"""The command that a stored run's settings stand for."""

import shlex
from collections.abc import Iterable
from typing import Any

from archive.query.groups import Grouping

_DEFAULTS = {
    "nearest": "none",
    "smoothing": "none",
    "regrid": "interpolate",
    "average": "none",
    "min_coverage": 0.8,
    "screen": "default",
    "min_count": 1,
    "max_gap": "0.5km",
}


def _listed(values: Iterable[Any] | None, unit: str = "") -> str:
    return ",".join(f"{each}".removesuffix(".0") + unit for each in values or ())


def _duration(hours: float) -> str:
    return (
        _listed([hours], "h")
        if hours == round(hours, 2)
        else _listed([round(3600 * hours, 6)], "s")
    )


def _common(about: dict[str, Any]) -> dict[str, Any]:
    names = ("start", "end", "station", "sun", "node", "screen", "air", "columns")
    return {name: about[name] for name in names} | {
        "levels": _listed(about["levels_hpa"]),
        "max_gap": _listed([about["max_gap_km"]], "km"),
        "region": _listed(about["region"]),
        "cloud": [each["name"] for each in about["cloud"]],
        "humidity": about["humidity"] and "HUMIDITY.toml",
    }


def _errors(table: dict[str, Any] | None, file: str) -> str | None:
    if table is None:
        return None
    if table["pressure_hpa"]:
        return file

    def size(kind: str) -> str:
        forms = ((table[kind], ""), (table[f"{kind}_percent"], "%"))
        return "".join(_listed([value], sign) for value, sign in forms if value is not None)

    return f"{size('random')},{size('systematic')}"


def bias_command(about: dict[str, Any]) -> str:
    windows = zip((about["distance_km"], about["time_h"]), *about["sweep"], strict=True)
    distances, times = (dict.fromkeys(each) for each in windows)
    names = ("nearest", "one_to_one", "smoothing", "regrid", "min_coverage", "average")
    options = {"distance": _listed(distances, "km"), "time": ",".join(map(_duration, times))}
    options |= {"box": _listed(about["box"])} | {name: about[name] for name in names}
    usual = Grouping()
    grouping = {
        "by": _listed(about["by"]),
        "bands": tuple(about["bands"]) != usual.bands and _listed(about["bands"]),
        "lon_step": about["lon_step"] != usual.lon_step and _listed([about["lon_step"]]),
    }
    files = {
        "kernel": about["kernel"] and "KERNEL.csv",
        "log_kernel": bool(about["kernel"]) and about["kernel"]["space"] == "log",
        "errors_a": _errors(about["errors_a"], "ERRORS-A.toml"),
        "errors_b": _errors(about["errors_b"], "ERRORS-B.toml"),
    }
    return _command("bias", [about["a"], about["b"]], about, options | grouping | files)


def grid_command(about: dict[str, Any]) -> str:
    across = bool(about["south_north"]), bool(about["west_east"])
    sections = {(True, True): "region", (True, False): "longitude", (False, True): "latitude"}
    names = ("period", "climatology", "minus", "min_count", "median", "evenness")
    options = {name: _listed([about[name]]) for name in ("lat_step", "lon_step")}
    options |= {name: about[name] for name in names}
    return _command("grid", [about["dataset"]], about, options | {"section": sections.get(across)})


def _command(name: str, datasets: list[str], about: dict[str, Any], own: dict[str, Any]) -> str:
    words = ["--variable", about["variable"]]
    for option, value in (own | _common(about)).items():
        flag = f"--{option.replace('_', '-')}"
        if value is True:
            words.append(flag)
        elif value and value != _DEFAULTS.get(option):
            for each in value if isinstance(value, list) else [value]:
                words += [flag, str(each)]
    if any(each.startswith("-") for each in datasets):
        return shlex.join(["limbase", name, *words, "--", *datasets])
    return shlex.join(["limbase", name, *datasets, *words])
