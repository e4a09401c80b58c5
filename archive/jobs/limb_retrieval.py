"""Limb radiances to profiles in the archive, one transaction a file."""

from collections.abc import Callable, Iterator

import numpy as np

from archive.errors import FileError
from archive.formats.content import Content
from archive.formats.limb_radiances import LimbRadiances, read_radiances
from archive.jobs.derived_files import Derivation, derive_from_files
from archive.jobs.file_run import FileRun
from archive.jobs.limb_profiles import ProductColumns
from archive.jobs.setup import Setup
from archive.model import Array, Batch, Origin
from archive.query.ancillary import nearest_profiles
from archive.query.collocation import Window
from archive.times import day_of_year, format_time
from retrieval.base import RetrievalError
from retrieval.instruments.limb.inversion import retrieve_gas, retrieve_temperature
from retrieval.instruments.limb.sounder import LimbSounder
from retrieval.instruments.limb.step import Scan


def retrieve_limb_files(
    run: FileRun, setup: Setup, sounder: LimbSounder, on_scan: Callable[[int, int], None]
) -> None:
    def plan(content: Content) -> Derivation:
        found = read_radiances(content, [each.band for each in sounder.products.values()])
        analysis, drawn_on = _analysis(run, sounder, found, content.notes)
        return Derivation(
            setup.fingerprint() + analysis.tobytes(),
            lambda: _batch(run, sounder, found, analysis, content.notes, on_scan),
            drawn_on,
        )

    derive_from_files(run, "limb radiances", plan)


def _batch(
    run: FileRun,
    sounder: LimbSounder,
    found: LimbRadiances,
    analysis: Array,
    notes: list[str],
    on_scan: Callable[[int, int], None],
) -> Batch:
    columns = {name: ProductColumns(sounder, name) for name in sounder.products}
    for row, scan in enumerate(_scans(sounder, found, analysis)):
        when = format_time(found.soundings["time"][row])
        try:
            first = retrieve_temperature(sounder, scan)
            flags = columns["temperature"].add(row, scan.latitude, first, 0)
            if sounder.gas:
                # A gas is no better than the temperature and pressure under it.
                flags = columns[sounder.gas].add(
                    row, scan.latitude, retrieve_gas(sounder, scan, first), flags
                )
            if flags:
                notes.append(f"the scan of {when} is flagged: it fits badly or did not converge")
                run.counts["flagged"] += 1
        except RetrievalError as error:
            notes.append(f"the scan of {when} lacks a product: {error}")
            run.counts["unused"] += 1
        on_scan(row + 1, len(analysis))
    profiles = [profiles for each in columns.values() for profiles in each.profiles(notes)]
    if not profiles:
        raise FileError(f"it gave no profile: {notes[-1]}")
    residuals = [row for each in columns.values() for row in each.residuals()]
    return Batch(
        found.soundings,
        profiles,
        origin=Origin("retrieval", simulated=found.simulated),
        notes=notes,
        residuals=residuals,
    )


def _analysis(
    run: FileRun, sounder: LimbSounder, found: LimbRadiances, notes: list[str]
) -> tuple[Array, set[int]]:
    """Temperature by scan and level, and the sources that it came from."""
    about, layers = sounder.settings.temperature.analysis, sounder.layers
    if about is None:
        notes.append("no temperature.analysis is set, so the a priori is the climatology alone")
        return np.full((len(found.velocity_m_s), len(layers.levels)), np.nan), set()
    window = Window(about.distance_km, about.time_h)
    with run.database.reading() as connection:
        values, used = nearest_profiles(
            connection,
            about.dataset,
            "temperature",
            found.soundings,
            layers.pressure[layers.levels],
            window,
        )
    if count := np.isnan(values).all(axis=1).sum():
        notes.append(
            f"{count} scans have no {about.dataset} {window}, and use the climatology alone"
        )
    return values, used


def _scans(sounder: LimbSounder, found: LimbRadiances, analysis: Array) -> Iterator[Scan]:
    days, bands = (
        day_of_year(found.soundings["time"]),
        {name: each.band for name, each in sounder.products.items()},
    )
    for row, latitude in enumerate(found.soundings["latitude"].tolist()):
        brightness, noise = (
            {
                name: of_band[band.name][row][:, band.used]
                for name, band in bands.items()
                if band.name in of_band
            }
            for of_band in (found.brightness, found.noise)
        )
        yield Scan(
            latitude,
            days[row],
            found.velocity_m_s[row],
            found.pointing_km[row],
            brightness,
            noise,
            analysis[row],
        )
