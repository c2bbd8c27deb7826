"""For each CSV file: its rows, its columns, its columns of numbers, and its cells of guarded text."""

import sys

import pandas as pd

for path in sys.argv[1:]:
    table = pd.read_csv(path)
    numeric = table.select_dtypes("number").dropna(axis="columns", how="all")
    guarded = sum(isinstance(cell, str) and cell.startswith("'") for cell in table.to_numpy().flat)
    print(*table.shape, numeric.shape[1], guarded)
