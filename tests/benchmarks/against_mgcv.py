"""Cross-validated error beside mgcv's: python tests/benchmarks/against_mgcv.py"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row

import vcm

REFERENCE = Path(__file__).parents[1] / "reference"


def cross_validated_error(data):
    errors = [
        test.y - vcm.fit("y ~ vc(x | w)", data[data.fold != fold]).predict(test)
        for fold, test in data.groupby("fold")
    ]
    return np.mean(pd.concat(errors) ** 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VCMWarning)  # held-out rows lie outside the range
    header("Data", "rows", "vcm", "mgcv", "ratio")
    for name, theirs, _ in pd.read_csv(REFERENCE / "mgcv_cv.csv").itertuples(index=False):
        data = pd.read_csv(REFERENCE / "data" / f"{name}.csv")
        ours = cross_validated_error(data)
        row(name, len(data), f"{ours:.5g}", f"{theirs:.5g}", f"{ours / theirs:.3f}")
