"""Sets of options that several commands take, and pass on by name."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from cli import options as o

Command = TypeVar("Command", bound=Callable[..., None])
Group = dict[str, tuple[Any, Any]]
_REQUIRED = inspect.Parameter.empty


def takes(kind: Any, name: str, metavar: str, about: str, default: Any = None) -> Group:
    option = o.option(metavar, about, f"--{name.replace('_', '-')}")
    return {name: (Annotated[kind if default is not None else kind | None, option], default)}


def _switch(name: str, about: str) -> Group:
    return {name: (Annotated[bool, typer.Option(f"--{name.replace('_', '-')}", help=about)], False)}


VARIABLE: Group = {"variable": (o.Variable, _REQUIRED)}
PLACE: Group = {"start": (o.Start, None), "end": (o.End, None), "region": (o.Region, None)}
SELECTION: Group = (
    PLACE
    | {"station": (o.Station, None)}
    | takes(str, "sun", "day|night", "By the sun at the profile.")
    | takes(str, "node", "ascending|descending", "One side of the orbit.")
    | {"screen": (o.Screen, "default"), "cloud": (o.Clouds, None)}
)
CONVERSION = takes(
    str, "air", "DATASET", "Its temperatures give pressures to profiles on altitude."
) | takes(Path, "humidity", "FILE.toml", "A radiosonde's humidity corrections.")
MATCHING = (
    takes(str, "distance", "LENGTH", "Greatest distance, such as 300km.")
    | takes(str, "box", "LAT,LON", "Greatest differences in degrees, such as 10,25.")
    | takes(str, "time", "DURATION", "Greatest time apart, such as 6h.", _REQUIRED)
    | takes(str, "nearest", "none|distance|time|fishbein", "One B for each A.", "none")
    | _switch("one_to_one", "Use no profile twice.")
)
LEVELS: Group = {"levels": (o.Levels, None), "max_gap": (o.MaxGap, "0.5km")}
COLUMNS = _switch("columns", "Partial columns in DU between the --levels.")
SMOOTHING = (
    takes(
        str,
        "smoothing",
        "METHOD",
        "Of B: none, kernel, both-kernels, least-squares or layer-mean.",
        "none",
    )
    | takes(
        str,
        "regrid",
        "METHOD",
        "B to a kernel's levels: interpolate, least-squares or layer-mean.",
        "interpolate",
    )
    | takes(Path, "kernel", "FILE", "One standard kernel, in place of A's own.")
    | _switch("log_kernel", "That kernel is for logarithms.")
    | takes(float, "min_coverage", "SHARE", "Least share of a kernel that B must cover.", 0.8)
)
GROUPING = (
    takes(str, "average", "none|a|b", "Average this side's matches of each profile.", "none")
    | takes(
        str, "by", "NAME,...", "season, solstice, month, year, day, band, longitude, station, node."
    )
    | takes(str, "bands", "DEGREES,...", "Edges for --by band. Default: 25, 55, 80 N and S.")
    | takes(float, "lon_step", "DEGREES", "For --by longitude.", 30)
)
ERRORS = takes(
    str, "errors_a", "ERRORS", "A's random and systematic errors: 5%,5% or a TOML table."
) | takes(str, "errors_b", "ERRORS", "The same for B.")
CELLS: Group = (
    {"lat_step": (o.LatStep, 5), "lon_step": (o.LonStep, 10), "period": (o.Period, "all")}
    | takes(str, "section", "latitude|longitude|region", "Average over the rest of --region.")
    | _switch("climatology", "Join the same period of all years.")
    | takes(str, "minus", "DATASET", "Subtract its grid.")
    | takes(int, "min_count", "COUNT", "Fewest values for a cell.", 1)
    | _switch("median", "Add medians.")
    | _switch("evenness", "Add how evenly each cell was sampled in time.")
)
STORE: Group = {"store": (o.Store, True)}


def parameters(*groups: Group) -> list[inspect.Parameter]:
    return [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for group in groups
        for name, (kind, default) in group.items()
    ]


def declare(command: Command, every: list[inspect.Parameter]) -> Command:
    """Shows typer these parameters in the place of the command's own."""
    command.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in every}
    return command


def taking(*groups: Group) -> Callable[[Command], Command]:
    """Shows typer these options in the place of a command's `**options`."""

    def with_options(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        first = [each for each in own if each.kind != each.KEYWORD_ONLY]
        return declare(command, [*first, *parameters(*groups), *own[len(first) :]])

    return with_options
