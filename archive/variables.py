"""The names of variables, and the values that each can physically take."""

import re

GASES = (
    "O3 H2O HDO CO CO2 CH4 N2O NO NO2 HNO3 N2O5 ClO BrO HCl HOCl HF OH HO2 HCN SO2 SF6 OCS "
    "ClONO2 CH3Cl CH3CN CH3OH"
).split()

# In g/mol.
AIR_MOLAR_MASS = 28.9644
MOLAR_MASSES = {
    "O3": 47.9982,
    "H2O": 18.01528,
    "CO": 28.0101,
    "CO2": 44.0095,
    "CH4": 16.0425,
    "N2O": 44.0128,
    "NO": 30.0061,
    "NO2": 46.0055,
    "HNO3": 63.0128,
    "HCl": 36.4609,
    "SO2": 64.0638,
}

_NAMES = {gas.casefold(): gas for gas in GASES} | {
    "ozone": "O3",
    "water_vapour": "H2O",
    "water_vapor": "H2O",
    "temperature": "temperature",
    "air_temperature": "temperature",
    "temp": "temperature",
    "t": "temperature",
    "relative_humidity": "relative_humidity",
    "rh": "relative_humidity",
}

# In stored units. Wide enough for retrieval noise: they catch wrong units and fill values.
_BOUNDS = {
    "temperature": (80.0, 2500.0),
    "relative_humidity": (-5.0, 200.0),
    "O3": (-50.0, 100.0),
    "O3_number_density": (-1e14, 1e14),
}
_GAS_BOUNDS = (-90.0, 1e6)


def standard_name(name: str) -> str:
    """The stored spelling of a variable that limbase knows; any other name as it is."""
    return _NAMES.get(re.sub(r"\s+", "_", name.strip().casefold()), name.strip())


def is_known(name: str) -> bool:
    return standard_name(name) in _NAMES.values()


def physical_bounds(variable: str, units: str) -> tuple[float, float] | None:
    return _BOUNDS.get(variable, _GAS_BOUNDS if units == "ppmv" else None)
