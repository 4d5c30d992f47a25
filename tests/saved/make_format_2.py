"""How format_2/ was made. Its files stand for users': add to them, but never remake one."""

import json
from pathlib import Path

import bed_reader
import numpy as np
import pandas as pd

import vcm

FOLDER = Path(__file__).with_name("format_2")
CURVES = "vc(a + b | w)"
COX = {"cov_type": "cluster", "groups": "id"}
MODELS = {
    "gaussian": (vcm.fit, f"y ~ g + {CURVES}", {"cov_type": "HC3"}),
    "mixed": (vcm.fit, f"y ~ {CURVES} + (a | id)", {}),
    "seasonal": (vcm.fit, "y ~ vc(a | day, period='year')", {"correlation": "ar1"}),
    "hac": (vcm.fit, "y ~ vc(a | day)", {"cov_type": "HAC"}),
    "binomial": (vcm.fit, f"yes ~ {CURVES}", {"family": "binomial", "link": "probit"}),
    "binomial_counts": (
        vcm.fit,
        f"cbind(count, 1 + id %% 3) ~ {CURVES}",
        {"family": "quasibinomial"},
    ),
    "binomial_mixed": (vcm.fit, f"yes ~ {CURVES} + (1 | id)", {"family": "binomial"}),
    "poisson": (vcm.fit, f"count ~ offset(w) + {CURVES}", {"family": "poisson"}),
    "quasipoisson": (vcm.fit, f"count ~ {CURVES}", {"family": "quasipoisson"}),
    "negbin": (vcm.fit, f"count ~ {CURVES}", {"family": "negbin"}),
    "gamma": (vcm.fit, f"time ~ {CURVES}", {"family": "gamma", "link": "log"}),
    "t": (vcm.fit, f"y ~ {CURVES}", {"family": "t"}),
    "cox": (vcm.fit, f"Surv(time, event) ~ strata(g) + {CURVES}", COX),
    "cox_along_time": (vcm.fit, "Surv(time / 4, time, event) ~ b + vc(a | time)", {}),
    "selected": (vcm.select, "y ~ vc(a + b + g | w)", {}),
    "selected_cox": (vcm.select, f"Surv(time, event) ~ {CURVES}", {}),
    "cross_validated": (
        vcm.select,
        f"y ~ {CURVES}",
        {"control": vcm.Control(criterion="cv", penalty="mcp")},
    ),
    "averaged": (vcm.average, "y ~ vc(a + b + g | w)", {}),
    "averaged_binomial": (vcm.average, f"yes ~ {CURVES}", {"family": "binomial"}),
    "averaged_genotypes": (vcm.average, "y ~ a + vc(. | w)", {"features": FOLDER / "calls.bed"}),
}


def write_data(rows=200):
    generator = np.random.default_rng(0)
    a, b, noise = generator.standard_normal((3, rows))
    w, calls = generator.random(rows), generator.binomial(2, 0.3, (rows, 10)).astype(float)
    signal = (0.5 + w) * a + generator.normal(0, 0.5, rows // 5).repeat(5)
    data = pd.DataFrame({"a": a, "b": b, "w": w, "g": generator.choice(list("pqr"), rows)}).assign(
        id=np.arange(rows) // 5,
        day=pd.date_range("2024-01-01", periods=rows, freq="3D"),
        y=signal + calls[:, 4] + noise,
        yes=generator.logistic(size=rows) < signal,
        count=generator.poisson(np.exp(signal)),
        time=0.01 + generator.exponential(np.exp(-signal)),
        event=generator.random(rows) < 0.8,
    )
    data.round(dict.fromkeys(["a", "b", "w", "y", "time"], 3)).to_csv(
        FOLDER / "data.csv", index=False
    )
    calls[::30, 4] = np.nan
    bed_reader.to_bed(FOLDER / "calls.bed", calls)


def numbers(name, model):
    """What a user could read off the model."""
    new, source = (
        FOLDER / "data.csv",
        {"features": FOLDER / "calls.bed"} if "genotypes" in name else {},
    )
    tables = {"tidy": model.tidy(), "curves": model.curves()[::25], "resid": model.resid[:5]}
    tables["predict"] = model.predict(new, **source)[:5]
    if not isinstance(model, vcm.AverageResults):
        tables["interval"] = model.predict(new, "confidence")[:5]
    if isinstance(model, vcm.SelectResults):
        tables["path"] = model.bic_path
    if model.family == "cox":
        tables["survival"] = model.predict(new, type="survival", times=[0.5, 1.0])[:5]
    return {
        key: pd.DataFrame(table).select_dtypes("number").to_numpy(float).tolist()
        for key, table in tables.items()
    }


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    if not (FOLDER / "data.csv").exists():
        write_data()
    for name, (verb, formula, options) in MODELS.items():
        if not (FOLDER / f"{name}.vcm").exists():
            model = verb(formula, FOLDER / "data.csv", **options)
            (FOLDER / f"{name}.json").write_text(json.dumps(numbers(name, model)) + "\n")
            model.save(FOLDER / f"{name}.vcm")
