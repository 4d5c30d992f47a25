"""The calls that were recorded with 0.2.0, which cover what it added, and their data."""

import contextlib
import io
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm

import vcm
from golden.cases import FOLDER, _columns, recording_warnings
from vcm.cli import main
from vcm.sklearn import VCMClassifier, VCMRegressor

DATA = FOLDER.parent / "saved" / "format_2" / "data.csv"
SAVED = FOLDER.parent / "saved" / "format_2_golden"
CALLS = {"features": DATA.with_name("calls.bed")}
CONTEXT = {"half": lambda values: values / 2}
CURVES = "vc(a + b | w)"
MANY = "vc(a + b + c + g + a:b | w)"
COX = "Surv(time, event)"
CLUSTERED = {"groups": "id", "cov_type": "cluster"}
PLAIN = {"smooth": False}
AR1 = {"correlation": "ar1"}
BINOMIAL = {"family": "binomial"}
POISSON = {"family": "poisson"}
NEGBIN = {"family": "negbin"}

FITS = {
    "grown": ("wave ~ vc(a | w)", {}),
    "smooths": ("y ~ s(w) + s(w, by=a) + s(b, k=5) + s(id, bs='re')", {}),
    "cyclic": ("y ~ vc(a | w, period=0.5) + s(b, bs='cc')", {}),
    "yearly": ("y ~ vc(a | day, period='year')", {}),
    "daily": ("y ~ vc(a | moment, period='day')", {}),
    "subset": (f"y ~ {CURVES}", {"subset": "g != 'p' & b < 2", "weights": "wt"}),
    "functions": ("y ~ ns(b, 3) + cut(c, 3) + I(a %% 1) + pmax(a, 0) + half(w) + yes:a", {}),
    "factors": ("y ~ interaction(g, yes) + ordered(count > 1) + I(w > quantile(w, 0.3))", {}),
    "lagged": ("y ~ lag(a) + is.na(patchy) + as.numeric(day)", CLUSTERED),
    "hc1": (f"y ~ g + {CURVES}", {"cov_type": "HC1", "weights": "wt"}),
    "hc3": (f"y ~ g + {CURVES}", {"cov_type": "HC3"}),
    "clusters": (f"y ~ g + {CURVES}", CLUSTERED),
    "hac": ("y ~ vc(a | day)", {"cov_type": "HAC"}),
    "hac_plain": (f"y ~ {CURVES}", {"cov_type": "HAC", "maxlags": 3, "time": "day"} | PLAIN),
    "ar1": ("y ~ vc(a | day)", AR1),
    "ar1_uneven": (f"y ~ {CURVES}", AR1 | {"groups": "id"} | PLAIN),
    "intercepts": (f"y ~ {CURVES} + (1 | id)", {}),
    "slopes": (f"y ~ {CURVES} + (a | id)", PLAIN),
    "crossed": (f"y ~ {CURVES} + (a || id) + (1 | rater)", {}),
    "nested": ("y ~ vc(a | w) + (1 | site/id)", {"groups": "site", "cov_type": "cluster"}),
    "mixed_ar1": ("y ~ vc(a | w) + (1 | id)", AR1 | {"time": "day"}),
    "gaussian_log": (f"time ~ {CURVES}", {"link": "log"}),
    "binomial": (f"yes ~ c + {CURVES}", BINOMIAL),
    "binomial_plain": (f"yes ~ g + {CURVES}", BINOMIAL | PLAIN),
    "binomial_labels": ("answer ~ vc(a | w)", BINOMIAL | {"link": "cloglog"}),
    "binomial_hc3": (f"yes ~ {CURVES}", BINOMIAL | {"cov_type": "HC3", "link": "probit"}),
    "binomial_trials": (f"cbind(count, 1 + id %% 3) ~ {CURVES}", BINOMIAL),
    "quasibinomial": (f"I(count / 40) ~ {CURVES}", {"family": "quasibinomial"}),
    "separated": ("I(a > 0) ~ a + vc(b | w)", BINOMIAL),
    "poisson": (f"count ~ offset(w) + {CURVES}", POISSON),
    "poisson_counted": (f"count ~ {CURVES}", POISSON | PLAIN | {"weights": "copies"}),
    "poisson_clusters": (f"count ~ {CURVES}", POISSON | CLUSTERED),
    "poisson_hac": ("count ~ vc(a | day)", POISSON | {"cov_type": "HAC"}),
    "quasipoisson": (f"count ~ {CURVES}", {"family": "quasipoisson", "weights": "wt"}),
    "negbin": (f"count ~ {CURVES}", NEGBIN),
    "negbin_plain": (f"count ~ a + {CURVES}", NEGBIN | PLAIN),
    "known_negbin": (f"count ~ {CURVES}", {"family": sm.families.NegativeBinomial(alpha=0.3)}),
    "gamma": (f"time ~ {CURVES}", {"family": "gamma", "link": "log", "weights": "wt"}),
    "gamma_inverse": ("I(time + 1) ~ vc(a | w)", {"family": "gamma"} | PLAIN),
    "inverse_gaussian": ("I(time + 1) ~ b", {"family": sm.families.InverseGaussian()}),
    "tweedie": (f"count ~ {CURVES}", {"family": sm.families.Tweedie(var_power=1.4)}),
    "t": (f"y ~ {CURVES}", {"family": "t"}),
    "t_mixed": ("y ~ vc(a | w) + (1 | id)", {"family": "t"}),
    "binomial_mixed": (f"yes ~ {CURVES} + (1 | id)", BINOMIAL),
    "poisson_mixed": ("count ~ a + vc(b | w, df=4) + (1 | id)", POISSON | PLAIN),
    "cox": (f"{COX} ~ g + {CURVES}", {}),
    "cox_ties": (f"Surv(ceiling(4 * time), event) ~ {CURVES}", PLAIN | {"weights": "copies"}),
    "cox_strata": (f"{COX} ~ strata(g) + {CURVES}", CLUSTERED),
    "cox_hc1": (f"{COX} ~ {CURVES}", {"cov_type": "HC1"} | PLAIN),
    "cox_along_time": (f"{COX} ~ b + vc(a | log(time))", {}),
    "cox_late_entry": ("Surv(time / 4, time, event) ~ vc(a | time, df=4)", PLAIN),
    "genotypes": ("y ~ I(sid5 > 0) + vc(a + sid5 | w)", CALLS),
}
# Later releases correct what these mean. Files that were saved from them predict as they did.
CORRECTED = {
    "shadowed": ("y ~ ns(time)", {"context": {"ns": np.log}}),
    "offset_clock": ("y ~ vc(a | written, period='day') + written.dt.hour", {}),
    "value_labels": ("y ~ a + I(dose == 20) + as.numeric(dose)", {}),
    "monthly": ("y ~ vc(a | month)", AR1),
    "small_weights": (f"yes ~ {CURVES}", BINOMIAL | {"cov_type": "HC1", "weights": "share"}),
    "cox_weights": (f"{COX} ~ a", PLAIN | {"weights": "wt"}),
    "coarse_time": (f"{COX} ~ vc(a | part)", {}),
}
SELECTIONS = {
    "selected": (f"y ~ {MANY}", {}),
    "selected_mcp": (f"y ~ {MANY}", {"control": vcm.Control(penalty="mcp"), "method": "scad"}),
    "selected_cv": (f"y ~ {MANY}", {"control": vcm.Control(criterion="cv", folds=3)}),
    "selected_lasso": (f"y ~ {MANY}", {"control": vcm.Control.paper(penalty="lasso")}),
    "selected_mixed": (f"y ~ {MANY} + (1 | id)", {}),
    "selected_ar1": (f"y ~ {MANY}", AR1 | {"time": "day"}),
    "selected_hac": (f"y ~ {MANY}", {"cov_type": "HAC", "time": "day"}),
    "selected_binomial": (f"yes ~ {MANY}", BINOMIAL),
    "selected_binomial_cv": (
        f"yes ~ {CURVES}",
        BINOMIAL | {"control": vcm.Control(criterion="cv", folds=3, n_lambdas=8)},
    ),
    "selected_poisson": (f"count ~ {MANY}", POISSON | CLUSTERED | {"inference": "split"}),
    "selected_negbin": (f"count ~ {MANY}", NEGBIN | {"method": "greedy"}),
    "selected_t": (f"y ~ {MANY}", {"family": "t"}),
    "selected_cox": (f"{COX} ~ strata(yes) + {MANY}", {}),
    "selected_along_time": (f"{COX} ~ vc(a + b + c | time)", {}),
    "selected_genotypes": ("y ~ a + vc(. | w)", CALLS),
}
AVERAGES = {
    "averaged": (f"y ~ {MANY}", {"weights": "wt"}),
    "averaged_groups": ("y ~ c + vc(a + b + patchy | w)", {"groups": "id", "missing": "impute"}),
    "averaged_binomial": (f"yes ~ {MANY}", BINOMIAL),
    "averaged_genotypes": ("y ~ a + vc(. | w)", CALLS),
}
SCREENINGS = {
    "screened": (f"y ~ {MANY}", {}),
    "screened_hc1": (f"y ~ {MANY}", {"cov_type": "HC1", "condition": 1}),
    "screened_hc3": (f"y ~ {MANY}", {"cov_type": "HC3", "weights": "wt"}),
    "screened_clusters": (f"y ~ {MANY}", CLUSTERED),
    "screened_mixed": (f"y ~ {MANY} + (1 | id)", {}),
    "screened_ar1": (f"y ~ {MANY}", AR1 | {"time": "day"}),
    "screened_binomial": (f"yes ~ {MANY}", BINOMIAL),
    "screened_poisson": (f"count ~ {MANY}", POISSON | {"cov_type": "HC1"}),
    "screened_gamma": (f"time ~ {MANY}", {"family": "gamma", "link": "log"}),
    "screened_cox": (f"{COX} ~ {MANY}", {}),
    "screened_cox_clusters": (f"{COX} ~ {MANY}", CLUSTERED),
    "screened_along_time": (f"{COX} ~ vc(a + b + c | time)", {}),
    "screened_genotypes": ("y ~ a + vc(. | w)", CALLS),
}
MODELS = FITS | CORRECTED | SELECTIONS | AVERAGES
VERBS = {
    **dict.fromkeys(FITS | CORRECTED, vcm.fit),
    **dict.fromkeys(SELECTIONS, vcm.select),
    **dict.fromkeys(AVERAGES, vcm.average),
    **dict.fromkeys(SCREENINGS, vcm.screen),
}
COMPARED = {
    "anova": ("y", {}),
    "anova_clusters": ("y", CLUSTERED),
    "anova_binomial": ("yes", BINOMIAL),
    "anova_quasipoisson": ("count", {"family": "quasipoisson"}),
    "anova_cox": (COX, {}),
}
COMMANDS = {
    "command_fit": ["fit", "count ~ vc(a | w)", "--family", "negbin", "--subset", "b < 1"],
    "command_screen": ["screen", "y ~ vc(a + b | w)", "--groups", "id", "--cov-type", "cluster"],
    "command_select": ["select", "yes ~ vc(a + b | w)", "--family", "binomial", "--penalty", "mcp"],
    "command_average": ["average", "y ~ vc(a + b + g | w)", "--seed", "2"],
}


def data_set():
    data = pd.read_csv(DATA, parse_dates=["day"])
    row = np.arange(len(data))
    moments = pd.date_range("2021-10-01", periods=len(data), freq="7h", tz="America/New_York")
    return data.assign(
        c=np.sin(row**2),
        wave=data.y + 3 * data.a * np.sin(25 * data.w),
        patchy=data.b.shift(7) + data.a,
        wt=0.5 + (row % 7) / 4,
        copies=1 + row % 3,
        share=1 / len(data),
        rater=row * 5 % 12,
        site=data.id // 2,
        answer=np.where(data.yes, "yes", "no"),
        part=np.ceil(data.time).clip(upper=5),
        moment=moments,
        written=moments.astype(str),
        month=pd.date_range("2000-01-01", periods=len(data), freq="MS"),
        dose=vcm.read_table(FOLDER / "doses.dta").dose,
    )


def run(name):
    """The results of one case, and the warnings that it gave."""
    formula, options = (MODELS | SCREENINGS)[name]
    options = {"context": CONTEXT} | options
    return recording_warnings(lambda: VERBS[name](formula, data_set(), **options))


def observed(name, results):
    """All that a user can see of some results. What they refuse is left out."""
    seen = {"summary": results.summary().as_text(), "tidy": _columns(results.tidy())}
    if name in SCREENINGS:
        return seen | {"selected": results.selected, "threshold": results.threshold}
    new, source = data_set(), {key: CALLS[key] for key in CALLS if key in MODELS[name][1]}

    def predicted(*arguments, **options):
        table = pd.DataFrame(results.predict(new, *arguments, **options, **source))
        return table.set_axis(list(map(str, table.columns)), axis=1)[3::40]

    tables = {
        "fitted": lambda: results.fittedvalues[::40],
        "resid": lambda: results.resid[::40],
        "curves": lambda: results.curves()[::33],
        "ratios": lambda: results.curves(level=0.8, transform="exp")[5::100],
        "predictions": predicted,
        "links": lambda: predicted(type="link"),
    }
    if name in AVERAGES:
        seen["selected"] = results.selected
    else:
        seen |= measures(results)
        tables |= _tables_of_a_fit(results, predicted)
    if name in SELECTIONS:
        seen |= {"selected": results.selected, "stand_ins": results.stand_ins}
        tables |= {"history": lambda: results.history, "path": lambda: results.bic_path[::3]}
        tables["cv_path"] = lambda: results.cv_path
    return seen | offered(tables)


def offered(tables):
    """The tables that these functions give, without those that the results refuse."""
    seen = {}
    for key, table in tables.items():
        with warnings.catch_warnings(), contextlib.suppress(vcm.VCMError):
            warnings.simplefilter("ignore", vcm.VCMWarning)
            seen[key] = _columns(table())
    return seen


def measures(results):
    numbers = "nobs edf df_resid scale rsquared rsquared_adj llf aic bic deviance null_deviance"
    others = "formula family link family_params cov_type concordance autocorrelation"
    seen = {name: float(getattr(results, name)) for name in numbers.split()}
    return seen | {name: getattr(results, name) for name in others.split()}


def _tables_of_a_fit(results, predicted):
    columns = results.tidy(by="column")
    every = ["params", "bse", "tvalues", "pvalues"]
    kinds = ["resid_pearson", "resid_deviance", "resid_quantile"]
    return {
        "columns": lambda: columns,
        "params": lambda: pd.DataFrame({name: getattr(results, name) for name in every})[::2],
        "intervals": lambda: results.conf_int(0.1)[::4],
        "bands": lambda: results.curves(simultaneous=True)[::33][["lower", "upper"]],
        "slopes": lambda: results.curves(derivative=1)[10::50][["estimate", "se"]],
        "difference": lambda: results.difference("a", "b")[::33],
        "ranges": results.ranges,
        "components": lambda: results.variance_components,
        "confidence": lambda: predicted("confidence"),
        "prediction": lambda: predicted("prediction", 0.9),
        "terms": lambda: predicted(type="terms"),
        "survival": lambda: predicted("confidence", type="survival", times=[0.5, 2]),
        **{kind: lambda kind=kind: getattr(results, kind)[::40] for kind in kinds},
        **{
            f"effects of {grouping}": lambda effects=effects: effects[::8]
            for grouping, effects in results.random_effects.items()
        },
    }


def others(name):
    """What is not a model: a comparison, a command, an estimator or a simulation."""
    data = data_set()
    if name in COMPARED:
        response, options = COMPARED[name]
        sides = ["vc(1 | w)", "a + vc(1 | w)", CURVES]
        fits = [vcm.fit(f"{response} ~ {side}", data, **options) for side in sides]
        return {"nested": _columns(vcm.anova(*fits)), "in turn": _columns(vcm.anova(fits[-1]))}
    if name in COMMANDS:
        verb, formula, *flags = COMMANDS[name]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = main([verb, formula, str(DATA), *flags])
        return {"summary": printed.getvalue(), "status": status}
    if name == "simulations":
        families = ["gaussian", "binomial", "poisson", "cox"]
        draws = {f: vcm.datasets.simulate(3, n=20, p=5, seed=1, family=f) for f in families}
        return {family: _columns(draw.data[:3]) for family, draw in draws.items()}
    columns = data[["w", "a", "b", "c"]]
    regressor = VCMRegressor(method="select").fit(columns, data.y, data.wt)
    classifier = VCMClassifier("vc(a | w)").fit(columns, data.answer)
    return {
        "means": regressor.predict(columns[:5]).tolist(),
        "chances": classifier.predict_proba(columns[:5]).ravel().tolist(),
        "classes": classifier.predict(columns[:5]).tolist(),
    }


OTHERS = [*COMPARED, *COMMANDS, "simulations", "estimators"]
