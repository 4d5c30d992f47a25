"""The calls whose results were recorded, and the data that they use."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import vcm

FOLDER = Path(__file__).parent
CONTEXT = {"half": lambda values: values / 2, "power": 3, "cuts": [0.3, 0.6]}
CLUSTERED = {"groups": "id", "cov_type": "cluster"}
PLAIN = {"smooth": False}
PAPER = {"control": vcm.Control.paper()}
BOSTON = "log(MV) ~ vc(RM2 + AGE + TAX + PTRATIO + CRIM + NOX2 + logLSTAT + ZN + CHAS | logDIS)"
MIXED = "y ~ k + vc(a + b + c + g + I(a^2) + a:b | w) + vc(c + I(b^2) | t, df=5)"

# Each case is a formula, the name of a data set, and options.
FITS = {
    "boston": ("log(MV) ~ vc(RM2 + AGE + TAX | logDIS)", "boston", {}),
    "boston_plain": ("log(MV) ~ CRIM + vc(I(RM^2) + ZN + CHAS | log(DIS))", "boston", PLAIN),
    "curves": ("y ~ vc(a + b + c | w)", "mixed", {}),
    "one_curve": ("y ~ vc(1 | w)", "mixed", {}),
    "no_curves": ("y ~ g * a + poly(b, 2)", "mixed", {}),
    "no_terms": ("y ~ 0", "mixed", {}),
    "no_intercept": ("y ~ 0 + vc(0 + a + b | w)", "mixed", {}),
    "no_intercept_curve": ("y ~ vc(0 + a | w)", "mixed", PLAIN),
    "dummies": ("y ~ vc(0 + g | w, df=5)", "mixed", {}),
    "factor": ("y ~ h + vc(a + g | w, df=5)", "mixed", {}),
    "contrasts": ("y ~ C(g, contr.sum) + relevel(h, 'v') + C(k, contr.poly)", "mixed", {}),
    "two_exposures": ("y ~ vc(a | w) + vc(a + b | t, df=5, degree=2)", "mixed", {}),
    "overlap": ("y ~ a + vc(a | w, knots=cuts)", "mixed", {}),
    "uniform_knots": ("y ~ vc(a | exp(w), knots='uniform', degree=1)", "mixed", PLAIN),
    "offset": ("y ~ offset(b / 2) + vc(a | w)", "mixed", {"weights": "wt"}),
    "states": ("y ~ bs(t, df=4) + cr(c, df=3) + vc(scale(a) + I(b - mean(b)) | w)", "mixed", {}),
    "context": ("y ~ vc(half(a) + I(b^power) | w)", "mixed", {}),
    "methods": ("y ~ a.clip(0, 1) + day.dt.month + ifelse(g == 'p', b, 0)", "mixed", {}),
    "dates": ("y ~ vc(a | day)", "mixed", {}),
    "ties": ("y ~ vc(a | k)", "mixed", {}),
    "aliased": ("y ~ vc(a + I(2 * a) + I(c * (w > 0.6)) | w)", "mixed", {}),
    "aliased_plain": ("y ~ vc(a + I(2 * a) + I(c * (w > 0.6)) | w)", "mixed", PLAIN),
    "small_basis": ("I(y + 3 * b * sin(25 * w)) ~ vc(a + b | w)", "mixed", {}),
    "dropped": ("y ~ vc(a + patchy | w)", "mixed", {"weights": "k"}),
    "imputed": ("y ~ vc(a + patchy | w)", "mixed", {"missing": "impute"}),
    "plain_logical": ("y ~ flag + vc(a | w)", "mixed", {}),
    "hc1": ("y ~ c + vc(a + g | w, df=5)", "mixed", {"cov_type": "HC1"}),
    "hc3": ("y ~ c + vc(a + b | w)", "mixed", {"cov_type": "HC3", "weights": "wt"}),
    "hc3_plain": ("y ~ c + vc(a + b | w)", "mixed", {"cov_type": "HC3"} | PLAIN),
    "clusters": ("y ~ c + vc(a + b | w)", "mixed", {"weights": "wt"} | CLUSTERED),
    "clusters_plain": ("y ~ c + vc(a + b | w)", "mixed", CLUSTERED | PLAIN),
}
# Here the first rules for formulas depart from R's. Files saved under them predict by them.
UNLIKE_R = {
    "modulo": ("y ~ I(a * k %% 2) + I(b * id %/% 7)", "mixed", {}),
    "membership": ("y ~ I(a + k %in% c(1, 2)) + b %in% g", "mixed", {}),
    "logical_slope": ("y ~ flag:a + I(b > 0):c", "mixed", {}),
    "logical_curve": ("y ~ vc(flag:a | w, df=5)", "mixed", {}),
    "text_compared": ("y ~ a + I(digits == '2')", "mixed", {}),
    "filled": ("y ~ patchy.fillna(0) + ifelse(a > 0, patchy, 1)", "mixed", {}),
    "unfilled": ("y ~ ifelse(a > 0, patchy, 1) + I(a > 0 | patchy > 0)", "mixed", {}),
    "date_polynomial": ("y ~ poly(day, 2)", "mixed", {}),
    "ordered": ("y ~ grade * a", "mixed", {}),
    "level_of_curves": ("y ~ g + vc(0 + g | w, df=5)", "mixed", {}),
    "rounded": ("y ~ round(10 * a, -1) + as.numeric(digits) + scale(b, FALSE)", "mixed", {}),
}
SELECTIONS = {
    "example_3": ("y ~ vc(. | w)", "example_3", {}),
    "example_3_greedy": ("y ~ vc(. | w)", "example_3", {"method": "greedy", "seed": 4}),
    "example_3_paper": ("y ~ vc(. | w)", "example_3", PAPER),
    "example_4_paper_greedy": ("y ~ vc(. | w)", "example_4", {"method": "greedy"} | PAPER),
    "example_4_scad": ("y ~ vc(. | w)", "example_4", {"method": "scad"}),
    "example_4_capped": ("y ~ vc(. | w)", "example_4", {"control": vcm.Control(max_terms=3)}),
    "boston_selected": (BOSTON, "boston", {}),
    "boston_paper": (BOSTON, "boston", PAPER),
    "boston_scad": (BOSTON, "boston", {"method": "scad"} | PAPER),
    "kept": (MIXED, "mixed", {"keep": ["I(b^2)"], "weights": "wt"}),
    "grouped": (MIXED, "mixed", CLUSTERED),
    "grouped_paper": (MIXED, "mixed", CLUSTERED | PAPER),
    "split": ("y ~ vc(a + b + c | w, df=5)", "mixed", {"inference": "split"} | CLUSTERED),
    "unchecked": (MIXED, "mixed", {"control": vcm.Control(check_level=None, K=2, q=2, a=3)}),
    "own_lambdas": (MIXED, "mixed", {"control": vcm.Control.paper(lambdas=[1, 0.3, 0.1])}),
    "bic_without_units": (MIXED, "mixed", {"control": vcm.Control(criterion="bic")}),
    "nothing": ("c ~ vc(a + b + g | w)", "mixed", {}),
    "features": ("y ~ vc(. | w)", "mixed", {"features": True, "missing": "impute"}),
}
SCREENINGS = {
    "marginal": ("y ~ vc(. | w)", "example_4", {}),
    "conditioned": ("y ~ vc(. | w)", "example_4", {"condition": 3, "q": 2, "seed": 1}),
    "top": (MIXED, "mixed", {"top": 3, "weights": "wt", "condition": ["a"]}),
    "threshold": (BOSTON, "boston", {"threshold": 0.03}),
}
MODELS = FITS | UNLIKE_R | SELECTIONS
VERBS = MODELS | SCREENINGS
OTHERS = ()


def data_set(name):
    if name == "boston":
        return vcm.datasets.boston()
    if name.startswith("example"):
        return vcm.datasets.simulate(int(name[-1]), n=250, p=60, t1=2, t2=1).data
    data = pd.read_csv(FOLDER / "mixed.csv", index_col=0, dtype={"digits": object})
    data["day"] = pd.to_datetime(data.day).astype("datetime64[ns]")
    data["grade"] = pd.Categorical(data.grade, ["low", "mid", "high"], ordered=True)
    return data


def features_of(data):
    return data[["c", "patchy", "a", "b"]].to_numpy()


def run(name):
    """The results of one case, and the warnings that it gave."""
    formula, source, options = (MODELS | SCREENINGS)[name]
    verb = vcm.screen if name in SCREENINGS else vcm.select if name in SELECTIONS else vcm.fit
    data = data_set(source)
    if "features" in options:
        options = options | {"features": features_of(data)}
    return recording_warnings(lambda: verb(formula, data, context=CONTEXT, **options))


def recording_warnings(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", vcm.VCMWarning)
        results = call()
    return results, [str(one.message) for one in caught if one.category is vcm.VCMWarning]


def _columns(frame):
    """Lists that JSON can hold."""
    frame = frame.reset_index()
    return {
        str(name): column.to_numpy(float, na_value=np.nan).tolist()
        if column.dtype.kind in "biuf"
        else [str(cell) if isinstance(cell, list) or pd.notna(cell) else "" for cell in column]
        for name, column in frame.items()
    }


def observed(name, results):
    """All that a user can see of some results."""
    seen = {"summary": results.summary().as_text(), "tidy": _columns(results.tidy())}
    if name in ("factor", "kept", "top"):
        seen |= {"latex": results.summary().as_latex(), "html": results.summary().as_html()}
    if name in SCREENINGS:
        return seen | {"selected": results.selected, "threshold": results.threshold}
    measures = ["nobs", "edf", "df_resid", "scale", "rsquared", "rsquared_adj", "llf", "aic", "bic"]
    covariance = results.cov_params().to_numpy()
    seen |= {measure: float(getattr(results, measure)) for measure in measures}
    seen |= {
        "formula": results.formula,
        "columns": _columns(results.tidy(by="column")),
        "params": _columns(results.params),
        "covariance": (covariance @ np.cos(np.arange(len(covariance)))).tolist(),
        "resid": _columns(results.resid[::25]),
        "curves": _columns(results.curves()[::33]),
        "bands": _columns(results.curves(level=0.9, simultaneous=True)[::33][["lower", "upper"]]),
    }
    if name in SELECTIONS:
        seen["selected"] = results.selected
        seen |= {"history": _columns(results.history), "path": _columns(results.bic_path)}
    return seen | _predictions(name, results)


def _predictions(name, results):
    _, source, options = MODELS[name]
    new = data_set(source)[:12]
    forms = {"predictions": new}
    if source == "mixed":
        forms["beyond"] = new.assign(w=1.3 * new.w, a=-new.a)
        forms["other_types"] = new.assign(day=new.day.dt.date, flag=1.0 * new.flag)
    extra = {"features": features_of(new)} if "features" in options else {}
    seen = {}
    for form, rows in forms.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", vcm.VCMWarning)
                found = results.predict(rows, "prediction", extrapolate="linear", **extra)
            seen[form] = _columns(found[["fit", "upper"]])
        except vcm.VCMError:
            seen[form] = "refused"
    return seen
