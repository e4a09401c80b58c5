"""Options that are spelled alike in every command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from archive.errors import LimbaseError


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def option(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help)


def _dataset_names(ctx: typer.Context, incomplete: str) -> list[str]:
    """For shell completion, which must stay silent where there is no archive."""
    from archive.store.catalogue import list_datasets
    from archive.store.database import Database

    location = ctx.params.get("db") or ctx.find_root().params.get("db")
    try:
        with Database(location) as database, database.reading() as connection:
            names = {row[0] for row in list_datasets(connection)[1]}
    except LimbaseError:
        return []
    return sorted(name for name in names if name.startswith(incomplete))


def argument(metavar: str, help: str | None = None) -> Any:
    """One that names a dataset is completed from the archive."""
    is_dataset = metavar in ("DATASET", "A", "B")
    return typer.Argument(
        metavar=metavar, help=help, autocompletion=_dataset_names if is_dataset else None
    )


Db = Annotated[
    str | None,
    option("PATH_OR_URL", "The archive. Default: $LIMBASE_DB, else ./limbase.db.", "--db"),
]
Formatted = Annotated[Format, typer.Option("--format", help="How to print the table.")]
Output = Annotated[
    Path | None, option("FILE", "Write a .csv or .json file instead.", "-o", "--output")
]
Dataset = Annotated[str, argument("DATASET")]
NewDataset = Annotated[
    str, option("NAME", "Your name for this instrument and version.", "--dataset")
]
DatasetA = Annotated[str, argument("A", "The dataset under test.")]
DatasetB = Annotated[str, argument("B", "The reference.")]
Variable = Annotated[str, option("NAME", "Such as O3, H2O or temperature.", "--variable")]
Start = Annotated[str | None, option("TIME", "Earliest time, UTC.", "--start")]
End = Annotated[str | None, option("TIME", "Latest time; a date includes its whole day.", "--end")]
Region = Annotated[
    str | None, option("S,N,W,E", "Such as 20S,20N,170E,170W or tropics.", "--region")
]
Station = Annotated[
    list[str] | None, option("NAME", "A station's name or id; repeatable.", "--station")
]
Screen = Annotated[str, option("RULES", "default, none, a preset, or a TOML file.", "--screen")]
Clouds = Annotated[
    list[str] | None,
    option("SCHEME", "Such as 3.5:above; operational, recommended or a TOML file.", "--cloud"),
]
LatStep = Annotated[float, option("DEGREES", "Height of a cell.", "--lat-step")]
LonStep = Annotated[
    float, option("DEGREES", "Width of a cell; 360 gives zonal means.", "--lon-step")
]
Period = Annotated[str, option("all|day|month|season", "Length of a cell in time.", "--period")]
Levels = Annotated[
    str | None, option("HPA,...", "Pressures. Default: the dataset's own.", "--levels")
]
MaxGap = Annotated[
    str, option("LENGTH", "Bridge missing levels only over less than this.", "--max-gap")
]
Store = Annotated[bool, typer.Option("--store/--no-store", help="Keep the result in the archive.")]
