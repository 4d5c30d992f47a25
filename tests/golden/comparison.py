"""Compare results with recorded ones, up to the rounding that differs between processors."""

import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

# Where a search for a variance of zero stops depends on the processor, as does the sign of a zero.
_VANISHED_VARIANCE = r"\d\.\d\de-13  \d\.\d\de-07"
_SIGN_OF_ZERO = r"-(?=0\.000\b)"


def without_rounding_error(text):
    return re.sub(_SIGN_OF_ZERO, "", re.sub(_VANISHED_VARIANCE, "0  0", text))


def assert_holds(found, recorded, tolerance, place="results"):
    """Assert that all that was recorded is still there. A later release may add columns."""
    if isinstance(recorded, dict):
        assert isinstance(found, dict), place
        for key, value in recorded.items():
            assert_holds(found[key], value, tolerance, f"{place}.{key}")
    elif np.asarray(recorded).dtype.kind == "f":
        sizes = np.abs(np.atleast_1d(recorded))
        # Small p-values are held to their own size, and other numbers to their column's.
        floor = (
            1e-300 if ".p_" in place else tolerance * sizes[np.isfinite(sizes)].max(initial=1e-6)
        )
        assert np.shape(found) == np.shape(recorded), place
        assert_allclose(found, recorded, rtol=tolerance, atol=floor, err_msg=place)
    elif place.endswith(("ranges.start", "ranges.end")) and recorded and ":" in recorded[0]:
        # These times are roots, whose milliseconds are rounding error.
        ours, theirs = (pd.to_datetime(one, format="ISO8601") for one in (found, recorded))
        assert abs(ours - theirs).max().total_seconds() < 1, place
    elif isinstance(recorded, str):
        assert without_rounding_error(found) == without_rounding_error(recorded), place
    else:
        assert found == recorded, place
