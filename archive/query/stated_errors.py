"""Errors by pressure, for a dataset whose files state none or not the ones you trust."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from archive.air import DOBSON_PER_PPMV_HPA
from archive.errors import UsageError
from archive.model import Columns
from archive.query.vertical import SAME_LEVEL
from archive.toml_files import read_toml, validated

_Size = Annotated[float, Field(ge=0)]
_Errors = _Size | tuple[_Size, ...] | None
_ERROR = r"\s*(\d+\.?\d*|\.\d+)?\s*(%?)\s*"


class ErrorTable(BaseModel):
    """Each error is one number, or one for each pressure. Plain ones are in the stored unit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    pressure_hpa: tuple[Annotated[float, Field(gt=0)], ...] = ()
    random: _Errors = None
    random_percent: _Errors = None
    systematic: _Errors = None
    systematic_percent: _Errors = None

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        given = self.model_dump(exclude_none=True, exclude={"pressure_hpa"})
        if not given or len({name.removesuffix("_percent") for name in given}) < len(given):
            raise ValueError("give random or random_percent, systematic or systematic_percent")
        for name, sizes in given.items():
            if isinstance(sizes, tuple) and not 0 < len(sizes) == len(
                set(self.pressure_hpa)
            ) == len(self.pressure_hpa):
                raise ValueError(f"{name} needs one number for each of the distinct pressure_hpa")
        return self

    @classmethod
    def load(cls, given: str | os.PathLike[str] | dict[str, Any]) -> Self:
        """A TOML file, its contents, or RANDOM,SYSTEMATIC such as 5%,5%."""
        if isinstance(given, dict):
            return validated(cls, given, "The error table")
        if Path(given).is_file():
            return validated(cls, read_toml(Path(given)), given)
        if not (match := re.fullmatch(f"{_ERROR},{_ERROR}", os.fspath(given))):
            raise UsageError(f"The errors {given!r} are neither a file nor like 5%,5% or 0.2,1.")
        parts = zip(
            ("random", "systematic"), match.groups()[::2], match.groups()[1::2], strict=True
        )
        sizes = {kind + "_percent" * bool(sign): size for kind, size, sign in parts if size}
        return validated(cls, sizes, given)

    def applied(self, columns: Columns, levels: Columns) -> Columns:
        """Linear in ln p, and missing beyond the table."""
        result = dict(columns)
        for name, sizes in self.model_dump(exclude_none=True, exclude={"pressure_hpa"}).items():
            if isinstance(sizes, tuple):
                order = np.argsort(self.pressure_hpa)
                known, wanted = np.log(self.pressure_hpa)[order], np.log(levels["pressure_hpa"])
                beyond = np.abs(wanted.clip(known[0], known[-1]) - wanted) > 10 * SAME_LEVEL
                sizes = np.where(beyond, np.nan, np.interp(wanted, known, np.array(sizes)[order]))
            kind, relative, _ = name.partition("_percent")
            scale = np.abs(columns["value"]) / 100 if relative else np.ones_like(columns["value"])
            if "top_hpa" in levels and not relative:
                scale *= DOBSON_PER_PPMV_HPA * (levels["bottom_hpa"] - levels["top_hpa"])
            result[f"{kind}_error"] = sizes * scale
        return result
