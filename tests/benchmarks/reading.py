"""Reading text files, against pandas: python tests/benchmarks/reading.py [SHAPE ...]"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row
from timing import FORMULA, planted, ratio, side_by_side

import vcm

GENERATOR = np.random.default_rng(0)
COMMAS = {"sep": ";", "decimal": ","}


def numbers(rows, columns, digits=None):
    block = GENERATOR.standard_normal((rows, columns))
    return pd.DataFrame(block if digits is None else block.round(digits)).add_prefix("x")


def mixed(rows):
    table = numbers(rows, 4, 2)
    table["x0"] = table.x0.mask(table.x1 > 1)
    table["id"] = [f"p{row}" for row in range(rows)]
    table["count"], table["town"] = (
        GENERATOR.poisson(9, rows),
        GENERATOR.choice(["Ulm", "Bonn"], rows),
    )
    return table


def wide(block):
    return pd.concat([planted(block.to_numpy()), block], axis=1)


def calls(rows, columns):
    return pd.DataFrame(GENERATOR.binomial(2, 0.3, (rows, columns))).add_prefix("x")


# For each: a description, the table, and the options that write it.
SHAPES = {
    "long": ("500,000 x 10 floats", lambda: numbers(500_000, 10), {}),
    "rounded": ("the same, to 3 decimals", lambda: numbers(500_000, 10, 3), {}),
    "commas": ("the same, with decimal commas", lambda: numbers(500_000, 10, 3), COMMAS),
    "mixed": ("500,000 x 7, with text and gaps", lambda: mixed(500_000), {}),
    "quoted": (
        "the same, quoted as by R",
        lambda: mixed(500_000),
        {"quoting": csv.QUOTE_NONNUMERIC},
    ),
    "wide": ("100 x 200,000 floats", lambda: wide(numbers(100, 200_000, 4)), {}),
    "wide_commas": (
        "the same, with decimal commas",
        lambda: wide(numbers(100, 200_000, 4)),
        COMMAS,
    ),
    "wide_calls": ("100 x 200,000 integers", lambda: wide(calls(100, 200_000)), {}),
}


def measure(description, make, options, path):
    table = make()
    is_wide = table.shape[1] > len(table)
    if is_wide:  # pandas takes minutes to write so many columns
        sep, lines = options.get("sep", ","), [table.columns, *table.astype(object).to_numpy()]
        text = "".join(sep.join(map(str, line)) + "\n" for line in lines)
        path.write_text(text.replace(".", options.get("decimal", ".")))
    else:
        table.to_csv(path, index=False, **options)
    known, read = {key: options[key] for key in COMMAS if key in options}, []
    times = side_by_side(
        lambda: read.append(vcm.read_table(path)) if is_wide else vcm.read_table(path),
        lambda: pd.read_csv(path, **known),
        repeats=1 if is_wide else 5,
    )
    screening = ""
    if is_wide:
        people, block = table[["y", "w"]], table.iloc[:, 2:].to_numpy()
        screens = (
            lambda: vcm.screen(FORMULA, read[0]),
            lambda: vcm.screen(FORMULA, people, features=block),
        )
        screening = ratio(*side_by_side(*screens))
    row(description, ratio(*times), screening)


if __name__ == "__main__":
    header("File", "`read_table` against `pandas.read_csv`", "`screen` on it, against `features=`")
    with tempfile.TemporaryDirectory() as folder:
        for shape in sys.argv[1:] or SHAPES:
            measure(*SHAPES[shape], Path(folder, "table.csv"))
