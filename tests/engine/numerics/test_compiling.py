"""Results do not depend on numba's being able to compile, or to keep a cache."""

import os
import subprocess
import sys

import pytest

SCREEN = """
import numpy as np, pandas as pd, vcm
vcm.engine.numerics.compiling._WORTH_LOADING = 0
generator = np.random.default_rng(0)
x = generator.standard_normal((100, 50))
data = pd.DataFrame({"w": generator.random(100), "y": 3 * x[:, 7] + generator.random(100)})
print(vcm.screen("y ~ vc(. | w)", data, features=x).selected[0])
"""
LOOP = """
from vcm.engine.numerics.compiling import compiled

@compiled
def twice(x):
    return 2 * x

print(twice(21))
"""


def run(tmp_path, source, **environment):
    script = tmp_path / "script.py"
    if not script.exists():
        script.write_text(source)
    done = subprocess.run(
        [sys.executable, script], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_with_compiling_turned_off(tmp_path):
    assert run(tmp_path, SCREEN, NUMBA_DISABLE_JIT="1") == "x7"


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_with_a_cache_that_is_emptied_or_cannot_be_written(tmp_path, suffix):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    run(tmp_path, LOOP, **cache)
    (kept,) = (tmp_path / "cache").rglob(f"*.{suffix}")
    if suffix == "nbi":
        kept.write_bytes(b"")
    else:
        kept.unlink()
        kept.mkdir()
    assert run(tmp_path, LOOP, **cache) == "42"
