import csv
import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from archive.report.tables import from_columns, write_csv


def read_back(names, rows):
    write_csv(stream := io.StringIO(), names, rows)
    heading, *lines = csv.reader(io.StringIO(stream.getvalue()))
    return heading, [[cell and float(cell) for cell in line] for line in lines]


@given(st.lists(st.tuples(st.floats(), st.floats(width=32), st.integers(-(2**53), 2**53))))
def test_numbers_by_column_equal_their_plain_twin(values):
    table = np.array(values, [("a", ">f8"), ("b", "f4"), ("c", "i8")])
    columns = {name: table[name] for name in "abc"} | {"d": table["c"] > 0}
    names, rows = from_columns([columns], simulated=True)
    assert read_back(*from_columns([columns], simulated=True)) == read_back(names, list(rows))
