"""Summaries of what a retrieval's model leaves of its radiances."""

from collections.abc import Sequence

from sqlalchemy import Connection, column, func, select, table

from archive.errors import LimbaseError, UsageError
from archive.store.backend import Rows
from archive.store.catalogue import find_dataset

GROUPINGS = {"channel": "channel", "pressure": "pressure_hpa", "latitude": "latitude"}
_view = table(
    "residuals",
    *map(column, ["dataset", "band", *GROUPINGS.values(), "count", "mean_k", "rms_k", "simulated"]),
).c


def summarise_residuals(connection: Connection, dataset: str, by: Sequence[str]) -> Rows:
    if unknown := set(by) - GROUPINGS.keys():
        raise UsageError(f"--by takes {', '.join(GROUPINGS)}, not {unknown.pop()!r}.")
    find_dataset(connection, dataset)
    keys = [_view.band, *(_view[GROUPINGS[name]] for name in dict.fromkeys(by)), _view.simulated]
    count = _view["count"]
    sums = (
        func.sum(count),
        func.sum(count * _view.mean_k),
        func.sum(count * _view.rms_k * _view.rms_k),
    )
    found = connection.execute(
        select(*keys, *sums).where(_view.dataset == dataset).group_by(*keys).order_by(*keys)
    ).all()
    if not found:
        raise LimbaseError(f"{dataset} has no residuals; limb retrievals store them.")
    rows = [
        (*labels, int(n), total / int(n), (squares / int(n)) ** 0.5, simulated)
        for *labels, simulated, n, total, squares in found
    ]
    return [*(key.name for key in keys[:-1]), "count", "mean_k", "rms_k", "simulated"], iter(rows)
