"""How format_3/ was made. Its files stand for users': add to them, but never remake one."""

import json
from pathlib import Path

import pandas as pd
from saved import make_format_2

import vcm

FOLDER = Path(__file__).with_name("format_3")
DATA = make_format_2.FOLDER / "data.csv"
CURVES = "vc(a + b | w)"
MAP = 'vc(a | w, b, distance="plane")'
MODELS = {
    "variance": (vcm.fit, f"y ~ {CURVES}", {"variance": "g + vc(1 | w)"}),
    "absorbed": (vcm.fit, f"y ~ {CURVES} | id + g", {"cov_type": "cluster", "groups": "id,count"}),
    "absorbed_poisson": (vcm.fit, f"count ~ {CURVES} | id", {"family": "poisson"}),
    "subject_curves": (vcm.fit, f"y ~ {CURVES} + (s(w) | id)", {}),
    "quadrature": (vcm.fit, f"yes ~ {CURVES} + (1 | id)", {"family": "binomial", "quadrature": 9}),
    "frailty": (vcm.fit, f"Surv(time, event) ~ {CURVES} + (1 | id)", {}),
    "map": (vcm.fit, f"y ~ {MAP}", {}),
    "earth": (vcm.fit, 'y ~ vc(a | w, b, distance="earth")', {}),
    "tensor": (vcm.fit, "yes ~ vc(a | w, b)", {"family": "binomial"}),
    "selected_map": (vcm.select, f"y ~ {MAP}", {}),
    "averaged_counts": (vcm.average, f"count ~ {CURVES}", {"family": "poisson"}),
    "averaged_cox": (vcm.average, f"Surv(time, event) ~ {CURVES}", {}),
    "averaged_map": (vcm.average, f"y ~ {MAP}", {}),
}


def numbers(model):
    """What a user could read off the model."""
    new = pd.read_csv(DATA).loc[model.fittedvalues.index[:5]]
    tables = {
        "tidy": model.tidy(),
        "resid": model.resid[:5],
        "predict": model.predict(new, interval="confidence"),
        "coefficients": (model.surfaces() if "w, b" in model.formula else model.curves())[::40],
    }
    return {
        key: pd.DataFrame(table).select_dtypes("number").to_numpy(float).tolist()
        for key, table in tables.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for name, (verb, formula, options) in MODELS.items():
        if not (FOLDER / f"{name}.vcm").exists():
            model = verb(formula, DATA, **options)
            (FOLDER / f"{name}.json").write_text(json.dumps(numbers(model)) + "\n")
            model.save(FOLDER / f"{name}.vcm")
