"""What a nightly settings file can say. Paths count from its folder."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationInfo, model_validator

from archive.errors import UsageError
from archive.toml_files import read_toml, validated

_OPTIONS_WITH_FILES = ("screen", "cloud", "kernel", "humidity", "errors_a", "errors_b")


def _from_folder(path: Path, info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path()) / path.expanduser()


_Place = Annotated[Path, AfterValidator(_from_folder)]
_FromZero = Annotated[float, Field(ge=0)]


class _Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Inbox(_Section):
    dataset: str
    inbox: _Place
    pattern: str = "*"


class IngestInbox(Inbox):
    reader: str | None = None
    encoding: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None


class SpectraInbox(Inbox):
    settings: _Place
    overlap_days: float = Field(default=21, gt=0, le=3650)


class Standing(BaseModel):
    """Its other settings are the options of its command."""

    model_config = ConfigDict(frozen=True, extra="allow")

    variable: str
    period: Literal["day", "month", "season", "all"] = "month"

    def options(self, folder: Path) -> dict[str, Any]:
        def located(value: Any) -> Any:
            if isinstance(value, list):
                return [located(each) for each in value]
            return (
                str(folder / value)
                if isinstance(value, str) and (folder / value).is_file()
                else value
            )

        given = (self.model_extra or {}) | {"variable": self.variable}
        return {
            key: located(value) if key in _OPTIONS_WITH_FILES else value
            for key, value in given.items()
        }


class StandingComparison(Standing):
    a: str
    b: str
    max_shift_percent: _FromZero | None = None
    max_shift: _FromZero | None = None


class StandingGrid(Standing):
    dataset: str


class Monitor(_Section):
    dataset: str
    variable: str
    days: int = Field(default=7, ge=1, le=3650)
    lag_days: int = Field(default=0, ge=0, le=3650)
    screen: str = "default"
    max_missing_days: _FromZero | None = None
    min_yield_percent: _FromZero | None = None
    max_chi_square: _FromZero | None = None

    @model_validator(mode="after")
    def _has_a_limit(self) -> Self:
        if (self.max_missing_days, self.min_yield_percent, self.max_chi_square) == (None,) * 3:
            raise ValueError("give max_missing_days, min_yield_percent or max_chi_square")
        return self


class Nightly(_Section):
    db: str | None = None
    report: _Place | None = None
    settle_minutes: _FromZero = 10
    ingest: tuple[IngestInbox, ...] = ()
    retrieve: tuple[SpectraInbox, ...] = ()
    comparisons: dict[str, StandingComparison] = Field(default_factory=dict)
    grids: dict[str, StandingGrid] = Field(default_factory=dict)
    monitor: tuple[Monitor, ...] = ()

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        if both := self.comparisons.keys() & self.grids.keys():
            raise ValueError(f"{both.pop()} names both a comparison and a grid")
        if not (self.ingest or self.retrieve or self.comparisons or self.grids or self.monitor):
            raise ValueError("there is nothing to do: it needs [[ingest]] or another section")
        return self


def load_nightly(path: Path) -> Nightly:
    if not path.is_file():
        raise UsageError(f"{path}: there is no such file")
    return validated(Nightly, read_toml(path), path, {"folder": path.absolute().parent})
