"""The report as one HTML page, which holds its figures and downloads and runs no script."""

import base64
import io
import json
from collections.abc import Sequence
from datetime import datetime
from importlib.resources import files
from typing import Any

import jinja2
from matplotlib.figure import Figure

from archive.report import canvas
from archive.report.results import Result
from archive.report.sections import ComparisonSection, GridSection
from archive.report.tables import from_columns, write_csv
from archive.version import VERSION

_IMAGE_TYPES = {"svg": "image/svg+xml", "png": "image/png"}
_DOTS_PER_INCH = 170


def _embedded(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def _image(figure: Figure, form: str) -> str:
    canvas.save(figure, stream := io.BytesIO(), form, _DOTS_PER_INCH)
    return _embedded(_IMAGE_TYPES[form], stream.getvalue())


def _csv(result: Result) -> str:
    write_csv(stream := io.StringIO(), *from_columns([result.table], result.simulated))
    return _embedded("text/csv;charset=utf-8", stream.getvalue().encode(errors="backslashreplace"))


def _setting(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def render(
    title: str | None,
    comparisons: Sequence[ComparisonSection],
    grids: Sequence[GridSection],
    recent: Sequence[dict[str, Any]],
    written: datetime,
) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"image": _image, "csv": _csv, "setting": _setting}
    source = (files("archive.report") / "report.html.jinja").read_text(encoding="utf-8")
    results: list[Any] = [*(run for each in comparisons for run in each.periods), *grids]
    with canvas.house_style():
        return environment.from_string(source).render(
            title=title or "Validation report",
            comparisons=comparisons,
            grids=grids,
            results=results,
            simulated=[each.result.simulated for each in results],
            recent=recent,
            unwell=[run for run in recent if run["outcome"] not in ("done", "running")],
            written=written,
            version=VERSION,
        )
