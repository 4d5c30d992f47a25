"""How format_1.vcm and format_1.json were made. They stand for users' files: never remake them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import vcm

FORMULA = (
    "y ~ poly(k, 2) + offset(w / 10) + vc(scale(a) + half(b) + g + x0 + x1 | day) + vc(1 | w, df=5)"
)


def half(values):
    return values / 2


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    a, b, k, w, noise = generator.standard_normal((5, 150))
    features = generator.standard_normal((150, 3))
    data = pd.DataFrame({"a": a, "b": b, "k": k, "w": w, "g": generator.choice(list("pqr"), 150)})
    data["day"] = pd.date_range("2024-01-01", periods=150).strftime("%Y-%m-%d")
    data["y"] = (
        np.linspace(1, 3, 150) * a + 2 * b + 3 * (data.g == "q") + 2 * features[:, 0] + noise
    )
    data.loc[1, "a"] = np.nan
    data.index = [f"row {number}" for number in range(150)]
    options = {"groups": np.arange(150) // 3, "cov_type": "cluster", "weights": 1 + w**2}
    best = vcm.select(FORMULA, data, features=features, missing="impute", **options)
    best.save(Path(__file__).with_name("format_1.vcm"))
    new = data[:4].assign(x0=features[:4, 0])
    expected = {
        "new": new.to_dict("list"),
        "predictions": best.predict(new, interval="confidence").to_dict("list"),
        "selected": best.selected,
        "params": best.params.to_dict(),
        "p_value": best.tidy().p_value.to_dict(),
        "bands": best.curves(simultaneous=True).upper[::50].tolist(),
        "bic_path": best.bic_path.bic.tolist(),
        "history": best.history.terms.tolist(),
        "resid": best.resid[:3].to_dict(),
    }
    Path(__file__).with_name("format_1.json").write_text(json.dumps(expected, indent=1) + "\n")
