"""Cross-validated error beside mgcv's: python tests/benchmarks/against_mgcv.py [DATA ...]"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row

import vcm

REFERENCE = Path(__file__).parents[1] / "reference"


def cross_validated_error(data, formula):
    errors = [
        test.y - vcm.fit(formula, data[data.fold != fold]).predict(test)
        for fold, test in data.groupby("fold")
    ]
    return np.mean(pd.concat(errors) ** 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VCMWarning)  # held-out rows lie outside the range
    header("Data", "rows", "largest basis", "vcm", "mgcv", "mgcv, `k=20`", "ratio to the better")
    theirs, ratios = pd.read_csv(REFERENCE / "mgcv_cv.csv", index_col=0), []
    for name in sys.argv[1:] or theirs.index:
        data = pd.read_csv(REFERENCE / "data" / f"{name}.csv")
        formula = "y ~ vc(x | w)" if "x" in data else "y ~ vc(1 | w)"
        size = vcm.fit(formula, data).params.index.str.startswith("Intercept").sum()
        errors = [cross_validated_error(data, formula), *theirs.loc[name]]
        ratios.append(errors[0] / min(errors[1:]))
        row(name, len(data), size, *(f"{error:.5g}" for error in errors), f"{ratios[-1]:.3f}")
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.3f}, worst {max(ratios):.3f}.")
