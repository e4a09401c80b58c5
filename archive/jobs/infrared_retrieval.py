"""Infrared limb spectra to profiles and cloud indices in the archive."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from archive.air import rescale_kernel
from archive.errors import FileError
from archive.flags import Flag
from archive.formats.assembly import Axis, assemble
from archive.formats.content import Content
from archive.formats.infrared import InfraredSpectra, indices_of, read_spectra
from archive.formats.measured import Measured
from archive.jobs.derived_files import Derivation, derive_from_files
from archive.jobs.file_run import FileRun
from archive.jobs.limb_profiles import stored_columns
from archive.jobs.setup import Setup
from archive.model import Array, Batch, Columns, Matrix, Origin, Profiles, offsets_from
from archive.times import day_of_year, format_time
from retrieval.base import RetrievalError
from retrieval.instruments.infrared.apodisation import apodised
from retrieval.instruments.infrared.inversion import Fitted, retrieve_infrared
from retrieval.instruments.infrared.sounder import InfraredScan, InfraredSounder

_Product = tuple[dict[str, Any], Columns]  # of the profile, and of its levels


def retrieve_infrared_files(
    run: FileRun, setup: Setup, sounder: InfraredSounder, on_scan: Callable[[int, int], None]
) -> None:
    def plan(content: Content) -> Derivation:
        return Derivation(setup.fingerprint(), lambda: _batch(run, sounder, content, on_scan))

    derive_from_files(run, "infrared", plan)


def _batch(
    run: FileRun, sounder: InfraredSounder, content: Content, on_scan: Callable[[int, int], None]
) -> Batch:
    settings, notes = sounder.settings, content.notes
    found = read_spectra(content, sounder.ranges_cm())
    if not found.apodised:
        smooth = apodised(settings.spectrometer, found.wavenumber, found.radiance)
        found = replace(found, radiance=smooth)
    products: dict[str, list[_Product]] = defaultdict(list)
    altitude, pressure = found.pointing_km.copy(), np.full(found.pointing_km.shape, np.nan)
    for row, scan in enumerate(scans_of(found)):
        when, flags = format_time(found.soundings["time"][row]), 0
        try:
            for name, fitted in retrieve_infrared(sounder, scan):
                zeta, altitude[row] = sounder.tangents(fitted.air, scan.pointing_km)
                zeta[fitted.views] = fitted.zeta
                pressure[row] = 10.0**-zeta
                own, levels = _product(sounder, fitted, zeta, altitude[row], flags)
                # Each step stands on those before it.
                flags = own["flags"]
                products[name].append((own | {"sounding": row}, levels))
        except RetrievalError as error:
            notes.append(f"the scan of {when} lacks a product: {error}")
            run.counts["unused"] += 1
        if flags:
            notes.append(f"the scan of {when} is flagged: it fits badly or did not converge")
            run.counts["flagged"] += 1
        on_scan(row + 1, len(altitude))
    if not products:
        raise FileError(f"it gave no profile: {notes[-1]}")
    if synthetic := settings.spectroscopy.synthetic_gases:
        notes.append(f"retrieved with SYNTHETIC lines of {', '.join(synthetic)}")
    return Batch(
        found.soundings,
        [each for name, parts in products.items() for each in _profiles(name, parts, notes)],
        indices_of(found, settings.clouds, notes, (altitude, pressure)),
        Origin("retrieval", simulated=found.simulated or bool(synthetic)),
        notes,
    )


def scans_of(found: InfraredSpectra) -> list[InfraredScan]:
    places = zip(found.soundings["latitude"], day_of_year(found.soundings["time"]), strict=True)
    return [
        InfraredScan(*place, found.pointing_km[row], found.wavenumber, found.radiance[row])
        for row, place in enumerate(places)
    ]


def _product(
    sounder: InfraredSounder, fitted: Fitted, zeta: Array, altitude: Array, flags: int
) -> _Product:
    """Every tangent is a level, from the bottom up. Those that were not fitted have no value."""
    own, levels = stored_columns(
        fitted.solution,
        slice(len(fitted.views)),
        fitted.errors,
        altitude[fitted.views],
        sounder.settings.fit,
        flags,
    )
    own["kernel"] = Matrix(rescale_kernel(own["kernel"].values, fitted.scale))
    levels |= {"value": fitted.value, "apriori": fitted.first_guess}
    count, zeta, altitude = len(zeta), zeta.copy(), altitude.copy()
    heights = sounder.layers.at(fitted.air.altitude, np.array([fitted.levels, fitted.zeta]))[0]
    zeta[fitted.views] = fitted.levels
    altitude[fitted.views] += heights[0] - heights[1]
    order = np.argsort(altitude)[: np.isfinite(altitude).sum()]
    for name, values in levels.items():
        whole = np.full(count, int(Flag.NOT_RETRIEVED) if name == "flags" else np.nan)
        whole[fitted.views] = values
        levels[name] = whole[order]
    for name in ("kernel", "covariance"):
        square = np.full((count, count), np.nan)
        square[np.ix_(fitted.views, fitted.views)] = own[name].values
        own[name] = Matrix(square[np.ix_(order, order)])
    return own, levels | {"pressure_hpa": 10.0 ** -zeta[order], "altitude_km": altitude[order]}


def _profiles(name: str, parts: list[_Product], notes: list[str]) -> list[Profiles]:
    own = {key: np.array([each[key] for each, _ in parts]) for key in parts[0][0]}
    levels = {key: np.concatenate([each[key] for _, each in parts]) for key in parts[0][1]}
    axis = Axis(
        offsets_from([len(each["value"]) for _, each in parts]),
        own.pop("sounding"),
        {key: levels.pop(key) for key in ("pressure_hpa", "altitude_km")},
    )
    units = "K" if name == "temperature" else "ppmv"
    return assemble(axis, [Measured(name, units, levels, own)], notes)
