"""The result of a query as numpy columns."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Boolean, Connection, Float, Integer, Select

from archive.model import Array, Columns
from archive.store import schema


def fetch_columns(connection: Connection, query: Select[Any]) -> Columns:
    """Of a query that selects plain columns of tables."""
    return rows_as_columns(list(query.selected_columns), connection.execute(query).all())


def rows_as_columns(columns: Sequence[Any], rows: Sequence[Any]) -> Columns:
    """As the batch type has them: NaN for a missing number, and times as microseconds."""
    cells = zip(*rows, strict=True) if rows else [()] * len(columns)
    return {column.name: _array(column, each) for column, each in zip(columns, cells, strict=True)}


def _array(column: Any, cells: Sequence[Any]) -> Array:
    if column.type is schema.Time:
        return np.array(cells, "datetime64[us]").astype(np.int64)
    if isinstance(column.type, Integer | Boolean) and not column.nullable:
        return np.array(cells, bool if isinstance(column.type, Boolean) else np.int64)
    if isinstance(column.type, Float | Integer | Boolean):
        return np.array(cells, float)
    return np.fromiter(cells, object, len(cells))
