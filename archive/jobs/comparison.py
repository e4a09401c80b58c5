"""`collocate` and `bias`."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from archive.errors import LimbaseError
from archive.jobs.analysis import Account, Request, why_no_profiles
from archive.model import Columns, no_rows
from archive.query.bias import Smoothing, compare
from archive.query.collocation import PAIR_COLUMNS, Window, collocate, earlier_first, nearest_miss
from archive.query.levels import Vertical
from archive.query.sampling import FieldScan
from archive.query.scan import Scan
from archive.query.selection import Selection
from archive.query.statistics import BIAS_COLUMNS
from archive.store.database import Connection, Database, Location
from archive.store.results import store_comparison
from archive.times import DAY, format_time

_LONGEST_REACH = 36_500 * DAY


@dataclass(frozen=True)
class Comparison:
    account: Account
    pairs: Columns
    levels: Columns


def run_comparison(
    location: Location,
    a: str,
    b: str,
    request: Request,
    window: Window,
    bias: tuple[Vertical, Smoothing] | None = None,
) -> Comparison:
    """Find the pairs and, with `bias`, summarise their differences."""
    account = Account(request)
    levels: Columns = {}
    own = {"a": a, "b": b} | asdict(window)
    with Database(location) as database:
        with database.reading() as connection:
            pairs = _match(connection, a, b, window, account, may_sample=bool(bias))
            if account.is_empty:
                return Comparison(account, no_rows(PAIR_COLUMNS), no_rows(BIAS_COLUMNS))
            scan_a, scan_b = account.scans
            if bias:
                vertical, smoothing = bias
                levels, cautions = compare(scan_a, scan_b, pairs, vertical, smoothing)
                account.cautions += cautions
                own |= asdict(vertical) | {
                    "smoothing": smoothing.method,
                    "min_coverage": smoothing.min_coverage,
                }
        if bias and not len(levels["n"]):
            account.nothing(
                f"{account.summary} None has a value from both sides on any level, after "
                "screening. Values are never extrapolated; check the levels that each side covers."
            )
        sources = scan_a.source_ids(pairs["profile_a"]) | scan_b.source_ids(
            np.unique(pairs["profile_b"])
        )
        samples = scan_b.samples if isinstance(scan_b, FieldScan) else None
        account.record(
            "bias" if bias else "collocate",
            account.settings(**own),
            sources,
            lambda provenance: store_comparison(database, provenance, pairs, levels, samples),
        )
    return Comparison(account, pairs, levels)


def _match(
    connection: Connection, a: str, b: str, window: Window, account: Account, may_sample: bool
) -> Columns:
    request = account.request
    scan_a = Scan(connection, a, request.variable, request.selection, request.screen)
    if may_sample and (analyses := FieldScan(connection, b, request.variable)).fields:
        return _sample(scan_a, analyses, window, account)

    def partners(selection: Selection) -> Scan:
        return Scan(connection, b, request.variable, selection, request.screen, scan_a.units)

    # Time and region select A alone, so that neighbouring selections never lose or share a pair.
    any_time = Selection(stations=request.selection.stations)
    start, end, reach = request.selection.start, request.selection.end, window.microseconds
    in_reach = any_time
    if reach < _LONGEST_REACH:
        in_reach = replace(
            any_time,
            start=None if start is None else start - reach,
            end=None if end is None else end + reach,
        )
    scan_b = partners(in_reach)
    account.begin(scan_a, scan_b)
    found_a, found_b = scan_a.positions(), scan_b.positions()
    if found_a is None:
        account.nothing(why_no_profiles(scan_a))
        return {}
    pairs = collocate(found_a.per_profile, found_b.per_profile, window) if found_b else {}
    if pairs and a == b and window.nearest == "none":
        pairs = earlier_first(pairs)
    if count := len(pairs.get("profile_a", ())):
        account.summary = f"{count:,} pairs of {scan_a.variable}, {a} and {b}, {window}."
        return pairs
    everything = partners(any_time)
    found_b = everything.positions()
    if found_b is None:
        account.nothing(why_no_profiles(everything))
    else:
        miss = _describe_miss(found_a.per_profile, found_b.per_profile, window)
        account.nothing(f"No matches between {a} and {b} {window}. {miss}")
    return {}


def _sample(scan_a: Scan, analyses: FieldScan, window: Window, account: Account) -> Columns:
    account.begin(scan_a, analyses)
    a, b = scan_a.dataset, analyses.dataset
    if (found := scan_a.positions()) is None:
        account.nothing(why_no_profiles(scan_a))
        return {}
    if scan_a.units != analyses.units:
        raise LimbaseError(f"{scan_a.dataset} is in {scan_a.units!r}, not {analyses.units}.")
    points = {
        name: found.per_profile[name] for name in ("profile_id", "time", "latitude", "longitude")
    }
    pairs = analyses.sample(points, window)
    if count := len(pairs["profile_a"]):
        account.summary = (
            f"{analyses.variable} of {b} sampled at {count:,} profiles of {a}, {window}."
        )
    else:
        miss = analyses.describe_miss(points, window)
        account.nothing(f"No matches between {a} and {b} {window}. {miss}")
    return pairs


def _describe_miss(a: Columns, b: Columns, window: Window) -> str:
    miss = nearest_miss(a, b, window)
    if miss is None:
        return "There is only one profile."
    row_a, row_b, kilometres, hours = miss
    first, second = (
        f"profile {side['profile_id'][row]} ({format_time(side['time'][row])}, "
        f"{side['latitude'][row]:.2f}, {side['longitude'][row]:.2f})"
        for side, row in ((a, row_a), (b, row_b))
    )
    return f"The nearest miss is {kilometres:.1f} km and {hours:.2f} h apart: {first} and {second}."
