"""Cross-validated deviance and time beside mgcv's: python tests/benchmarks/families_against_mgcv.py

mgcv's figures come from tests/reference/mgcv_families.R. Run that first, to compare the times.
"""

import sys
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row

import vcm

sys.path.append(str(Path(__file__).parents[1]))
from reference.family_losses import FOLDER, cross_validated_deviance, data_of, fitted

if __name__ == "__main__":
    warnings.simplefilter("ignore", vcm.VCMWarning)  # held-out rows lie outside the range
    header("Data", "family", "rows", "deviance, over mgcv's", "seconds", "mgcv's seconds")
    ratios = []
    for name, theirs in pd.read_csv(FOLDER / "mgcv_families.csv", index_col=0).iterrows():
        data = data_of(name)
        ratios.append(cross_validated_deviance(name) / theirs.deviance)
        seconds = np.median(timeit.repeat(partial(fitted, name, data), number=1, repeat=5))
        cells = f"{len(data):,}", f"{ratios[-1]:.4f}", f"{seconds:.3f}", f"{theirs.seconds:.3f}"
        row(*name.split("_")[::-1], *cells)
    print(f"\nGeometric mean {np.exp(np.mean(np.log(ratios))):.4f}, worst {max(ratios):.4f}.")
