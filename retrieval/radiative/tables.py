"""The tables that ship with the package."""

import csv
from collections import defaultdict
from pathlib import Path

import numpy as np

from retrieval.base import Array


def read_table(name: str) -> dict[str, dict[str, Array]]:
    """The columns of numbers, for each value of the first column."""
    text = (Path(__file__).parent / "data" / name).read_text(encoding="utf-8")
    (_, *headings), *rows = csv.reader(line for line in text.splitlines() if line[0] != "#")
    groups = defaultdict(list)
    for key, *numbers in rows:
        groups[key].append(numbers)
    return {
        key: dict(zip(headings, np.array(numbers, float).T.copy(), strict=True))
        for key, numbers in groups.items()
    }
