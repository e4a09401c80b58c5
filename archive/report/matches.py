"""A map of the profiles that were matched."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from archive.model import Array, Columns
from archive.report import canvas
from archive.report.canvas import BLUE, RED, Heading
from archive.report.coasts import GLOBE, Extent, map_axes
from archive.report.results import Compared

_MOST_NAMES = 15
_MARGIN_DEG = 8


def draw_matches(result: Compared, pairs: int, a: Columns, b: Columns) -> Figure:
    """`a` and `b` have a row for each matched profile; an analysis has none."""
    north, east = (np.append(a[name], b[name]) for name in ("latitude", "longitude"))
    extent = _around(north, east)
    detail = "; ".join([result.matching(), *result.selection()]) + f"; {pairs:,} in all."
    title = f"{result.name}: matches of {result.a} and {result.b}"
    figure, [axes] = canvas.new_figure(Heading(title, detail, result.simulated), 4.35)
    map_axes(axes, extent, "0.45")
    stations: dict[str, list[float]] = {}
    for side, name, style in (
        (a, f"A: {result.a}", {"marker": "o", "color": BLUE, "mew": 0}),
        (b, f"B: {result.b}", {"marker": "^", "color": RED, "mfc": "none", "mew": 0.9}),
    ):
        if count := len(side["latitude"]):
            x, y = (side["longitude"] - extent[2]) % 360 + extent[2], side["latitude"]
            size = np.clip(60 / np.sqrt(len(np.unique(x + 1j * y))), 1.5, 6)
            label = f"{name} ({count:,} profile{'s' * (count > 1)})"
            axes.plot(x, y, ls="", ms=size, gid=label, rasterized=count > 2000, **style)  # type: ignore[arg-type]
            stations |= {s: place for s, *place in zip(side["station"], x, y, strict=True) if s}
    if len(stations) <= _MOST_NAMES:
        for station, point in stations.items():
            sign = -1 if point[0] > 0.2 * extent[2] + 0.8 * extent[3] else 1
            axes.annotate(
                canvas.short(station, 30),
                (point[0], point[1]),
                (9 * sign, 0),
                textcoords="offset points",
                size=7,
                ha="left" if sign > 0 else "right",
                va="center",
                path_effects=[withStroke(linewidth=1.5, foreground="w")],
                in_layout=False,
            )
    canvas.add_legend(figure, [axes], 2)
    return figure


def _around(latitude: Array, longitude: Array) -> Extent:
    """A box twice as wide as high that holds the points, or else the globe."""
    ordered = np.unique(longitude)
    gaps = np.diff(ordered, append=ordered[0] + 360)
    width = 360 - gaps.max()
    half = max(width / 4, np.ptp(latitude) / 2) + _MARGIN_DEG
    if half > 45:
        return GLOBE
    middle = np.clip((latitude.min() + latitude.max()) / 2, half - 90, 90 - half)
    first = ordered[(gaps.argmax() + 1) % len(ordered)]
    west = (first + width / 2 - 2 * half + 180) % 360 - 180
    return middle - half, middle + half, west, west + 4 * half
