"""Units and their conversion.

The spellings that files use are tabled: pint takes a second to start, and would read C as coulomb,
mb as millibarn and kg/kg as equal to mol/mol. Other spellings go to pint.
"""

import re
import unicodedata
from functools import cache
from typing import Any, NamedTuple

from archive.errors import UsageError


class Conversion(NamedTuple):
    """new = old * scale + offset"""

    scale: float
    offset: float = 0.0


def _spellings(*groups: tuple[str, Conversion]) -> dict[str, Conversion]:
    return {name: conversion for names, conversion in groups for name in names.split()}


_CELSIUS = "c °c degc deg_c celsius degreec degreesc degree_c degree_celsius degrees_celsius"
_TABLES = {
    "ppmv": _spellings(
        ("ppmv ppm μmol/mol umol/mol 1e-6", Conversion(1.0)),
        ("ppbv ppb nmol/mol 1e-9", Conversion(1e-3)),
        ("pptv ppt pmol/mol 1e-12", Conversion(1e-6)),
        ("ppv vmr mol/mol molmol-1 1", Conversion(1e6)),
    ),
    "hPa": _spellings(
        ("hpa mb mbar millibar millibars", Conversion(1.0)),
        ("pa", Conversion(1e-2)),
        ("atm", Conversion(1013.25)),
        ("kpa", Conversion(10.0)),
        # Case is ignored, and nothing in an atmosphere is measured in megapascals.
        ("mpa", Conversion(1e-5)),
        ("nbar nb", Conversion(1e-6)),
    ),
    "K": _spellings(
        ("k kelvin degk degreesk", Conversion(1.0)),
        ("mk", Conversion(1e-3)),
        (_CELSIUS, Conversion(1.0, 273.15)),
    ),
    "km": _spellings(
        ("km", Conversion(1.0)), ("m gpm meter meters metre metres", Conversion(1e-3))
    ),
    "s": _spellings(
        ("s sec second seconds", Conversion(1.0)),
        ("min minute minutes", Conversion(60.0)),
        ("h hr hour hours", Conversion(3600.0)),
        ("d day days", Conversion(86400.0)),
    ),
    "%": _spellings(("% percent %rh", Conversion(1.0)), ("1 fraction", Conversion(100.0))),
    "molec/cm3": _spellings(
        (
            "molec/cm3 molecules/cm3 molecule/cm3 moleccm-3 moleculescm-3 cm-3 1/cm3",
            Conversion(1.0),
        ),
        ("molec/m3 molecules/m3 molecm-3 moleculesm-3 m-3 1/m3", Conversion(1e-6)),
    ),
    "degree": _spellings(("degree degrees deg °", Conversion(1.0))),
    "kg/kg": _spellings(
        ("kg/kg kgkg-1 g/g", Conversion(1.0)),
        ("g/kg gkg-1", Conversion(1e-3)),
        ("ppmm mg/kg μg/g ug/g", Conversion(1e-6)),
    ),
}
_RATIOS = {"ppmv", "%", "kg/kg"}


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("ppmv = 1e-6")
    registry.define("DU = 2.6867e20 * molec / meter ** 2")
    return registry


def tabled_conversion(units: str, target: str) -> Conversion | None:
    spelling = re.sub(r"[\s^*]", "", unicodedata.normalize("NFKC", units)).casefold()
    return _TABLES.get(target, {}).get(spelling)


def is_tabled(units: str) -> bool:
    return any(tabled_conversion(units, target) for target in _TABLES)


def conversion(units: str, target: str) -> Conversion | None:
    """How to turn `units` into `target`; None if they are unknown or measure something else."""
    if units == target:
        return Conversion(1.0)
    if tabled := tabled_conversion(units, target):
        return tabled
    if is_tabled(units) and is_tabled(target):
        return _through_tables(units, target)
    if target in _RATIOS or not re.fullmatch(r"[^\W\d][\w°/ .^-]*|°\w", units):
        return None
    # udunits writes m s-1 where pint wants m s**-1.
    old, new = (re.sub(r"(?<=[a-zA-Z])\^?(-?\d)\b", r"**\1", each) for each in (units, target))
    try:
        zero, one = (_registry().Quantity(value, old).to(new).magnitude for value in (0.0, 1.0))
    except Exception:  # pint's parser raises many unrelated types
        return None
    return Conversion(one - zero, zero)


def _through_tables(units: str, target: str) -> Conversion | None:
    for stored in _TABLES:
        old, new = tabled_conversion(units, stored), tabled_conversion(target, stored)
        if old and new:
            return Conversion(old.scale / new.scale, (old.offset - new.offset) / new.scale)
    return None


def parse_quantity(text: str, target: str, example: str) -> float:
    """A non-negative quantity such as 300km, in `target` units."""
    match = re.fullmatch(
        r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([a-zA-Z]+)\s*", str(text)
    )
    factor = conversion(match[2], target) if match else None
    if not match or not factor:
        raise UsageError(f"{text!r} is not a quantity with a unit, such as {example}")
    return float(match[1]) * factor.scale
