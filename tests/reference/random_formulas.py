"""Compare vcm with R's lm on random formulas. Run from tests/, with R on the path:

python -m reference.random_formulas --count 4000 --seed 7    print every difference
python -m reference.random_formulas --record                 write the answers that the tests use
"""

import argparse
import gzip
import json
import random
import re
import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

import vcm

FOLDER = Path(__file__).parent
DATA, ANSWERS = FOLDER / "random_formulas_data.csv", FOLDER / "random_formulas.jsonl.gz"
# Each <name> is replaced by one of its entries. A statistic's column is marked with @.
GRAMMAR = {
    "formula": "<response> ~ <sum>; <response> ~ <sum>; y ~ <sum> - 1; y ~ 0 + <sum>; y ~ <sum> + offset(<column> / 4)",
    "response": "y; y; y; log(y + 20); I(y > 0); I(y - <column>); scale(y)",
    "sum": "<term>; <term>; <term> + <term>; <term> + <term> + <any>",
    "term": """<any>; <any>; <any>; <any>:<any>; <any> * <any>; <factor>/<any>; <any> %in% <factor>;
        (<any> + <small>)^2; (<small> + <small>):<any>; <small>:<small>:<small>; <small> * <small> - <small>;
        (<small> + <small>)/<small>; <small> %in% (<small> + <small>); <small>:<small> %in% <small>;
        <small>/<small>/<small>; <small> * <small>:<small>; <small>/(<small> + <small>)""",
    "small": "x; z; g; b; h; o; l; u",
    "any": "<column>; <column>; <factor>; <factor>; I(<number>); I(<number>); I(<logical>); <basis>; b; l; t",
    "column": "x; z; u; k; m",
    "constant": "2; 3; 0.5; 1L; 1e1; pi; T; -1",
    "number": """<column>; <column>; <column>; <number> <sign> <column>; <column> <sign> <number>;
        <number> <sign> <constant>; <column> <sign> <column> <modulo> 2; k <modulo> 3 <sign> <number>;
        -<column>^2; -k <modulo> 3; 2^-k; u^<constant>; 2^k^0.5; (<number>); <function>(<number>);
        log(u); log(u, 2); log(abs(<number>) + 1, base = 3); sqrt(u + k); round(<column>, 1); round(u * 10, -1);
        pmax(<number>, 0); pmin(<column>, z, 1); pmax(m, z, na.rm = TRUE); ifelse(<logical>, <number>, <constant>);
        ifelse(is.na(m), 0, m); ifelse(x > -1, z, NA); (<logical>) * <column>; (<logical>) + (<logical>);
        <column> - <statistic>; <column> / sd(@x); as.numeric(<logical>); as.integer(<number>); as.numeric(o);
        as.integer(h); as.numeric(s); as.numeric(t) / 100; as.numeric(t - as.Date("2020-03-01"));
        as.numeric(t - min(@t)) %% 7; c(1, 5, 2, 8, 3)[k + 1]; as.numeric(as.character(factor(k)))""",
    "sign": "+; -; *; *",
    "modulo": "%%; %/%",
    "function": "sin; cos; abs; sign; floor; ceiling; tanh; atan; trunc; round",
    "statistic": "mean(@x); median(@u); max(@z); min(@k, @x); quantile(@u, 0.3); mean(@m, na.rm = T); var(@z)",
    "logical": """b; l; <column> <compare> <constant>; <number> > z; !<logical>; <logical> & <logical>;
        <logical> | <logical>; (<logical>); xor(b, <logical>); is.na(m); is.na(h); !is.na(l); k %in% c(1, 2);
        k %in% 1:3; x * k %in% 0:1 > 0; m %in% c(NA, 1); g == "a"; g != 'b'; g <compare> "b"; g %in% c("a", "c");
        h == "u"; h %in% "v"; o <compare> "mid"; o %in% c("low", "high"); s == "2"; s == 10; s <compare> "10";
        s %in% c("1", "10"); k == "2"; b == l; b == TRUE; l != F; t <compare> "2020-06-01"; t > as.Date("2020-04-15");
        t - as.Date("2020-01-01") > 200; x > <statistic>; u < Inf & z > 0; as.logical(k)""",
    "compare": ">; <; >=; <=; >; !=",
    "factor": """g; g; h; o; factor(k); as.factor(b); factor(s); factor(<logical>); ordered(k); factor(k %% 2);
        factor(k, levels = c(2, 0, 1, 3, 4)); factor(k, levels = 1:3); factor(g, labels = c("p", "q", "p"), levels = c("a", "b", "c"));
        factor(g, levels = c("c", "b", "a"), ordered = TRUE); factor(h, exclude = NULL); factor(g, exclude = "b");
        relevel(factor(k), ref = "2"); relevel(h, "w"); relevel(factor(g), ref = 2); C(h, contr.sum); C(factor(k), contr.helmert);
        C(o, contr.treatment); C(h, base = 2); C(h, sum); cut(x, c(-Inf, 0, Inf)); cut(u, c(1, 2, 3), right = FALSE);
        cut(k, 0:4 * 1.5, include.lowest = TRUE); cut(m, breaks = seq(-4, 4, by = 4), labels = c("lo", "hi"));
        cut(z, quantile(@z, 0:3 / 3), include.lowest = T); interaction(g, b); interaction(h, x > 0, drop = TRUE);
        ifelse(<logical>, "yes", "no"); ifelse(b, g, "other"); as.character(k)""",
    "basis": """poly(<smooth>, 2); poly(<column>, degree = 2, raw = TRUE); poly(t, 2); poly(x, 3, raw = TRUE)[, 2]; scale(<column>); scale(t);
        scale(u, center = FALSE); scale(x, center = 1, scale = 2); bs(<smooth>, df = 4); splines::bs(x, knots = 0.1);
        bs(u, degree = 1, knots = c(1.5, 2.5)); bs(t, df = 4); bs(z, df = 5, intercept = TRUE); bs(x, df = 4, Boundary.knots = c(-1, 1));
        ns(<smooth>, df = 2); ns(x, 3); splines::ns(u, knots = 2); ns(t, 2); ns(z, knots = 0, Boundary.knots = c(-1, 1.5)); ns(m, df = 2)""",
    "smooth": "x; z; u; log(u); x + z",
}
AGREED = ("same", "both refuse", "warned of", "aliased, and R refuses", "only R cannot predict")


def formulas(count, seed):
    generator = random.Random(seed)

    def expand(name, depth=0):
        entries = [" ".join(entry.split()) for entry in GRAMMAR[name].split(";")]
        entry = generator.choice(entries[:3] if depth > 6 else entries)
        return re.sub(r"<([a-z]+)>", lambda match: expand(match[1], depth + 1), entry)

    return [expand("formula") for _ in range(count)]


def make_data(rows=130, new=10):
    generator = np.random.default_rng(0)
    data = pd.DataFrame(generator.standard_normal((rows, 4)), columns=["y", "x", "z", "m"])
    data["u"], data["k"] = generator.uniform(0.5, 4, rows), generator.integers(0, 5, rows)
    for name, levels in {"g": "a b c", "h": "u v w", "o": "low mid high", "s": "1 2 10"}.items():
        data[name] = generator.choice(levels.split(), rows)
    for name in "bl":
        data[name] = generator.choice(["TRUE", "FALSE"], rows)
    data["t"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(generator.integers(0, 400, rows), "D")
    data["new"] = np.where(np.arange(rows) < rows - new, "FALSE", "TRUE")
    for start, name in enumerate("mhl"):
        data.loc[start + 3 :: 15, name] = None
    data.loc[rows - 1, ["x", "z", "u"]] = 3.5, -3.5, 4.5  # outside the fitted range
    data.to_csv(DATA, index=False, float_format="%.2f")


def tables():
    """The rows to fit, and the new ones."""
    data = pd.read_csv(DATA, dtype={"s": object}, parse_dates=["t"])
    data["h"] = pd.Categorical(data.h, ["v", "u", "w"])
    data["o"] = pd.Categorical(data.o, ["low", "mid", "high"], ordered=True)
    return data[~data.new], data[data.new]


def answers_of_r(texts):
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(DATA, folder)
        Path(folder, "formulas.txt").write_text("\n".join(texts) + "\n")
        subprocess.run(["Rscript", FOLDER / "random_formulas.R"], cwd=folder, check=True)
        return json.loads(Path(folder, "answers.json").read_text())


def compare(answer, train, new):
    """A word for how vcm's result stands to R's, and any details."""
    formula = answer["formula"].replace("@", "")
    try:
        fit = vcm.fit(formula, train, context={})
    except vcm.VCMError as error:
        return ("both refuse" if "error" in answer else "refused"), str(error)
    if "error" in answer:
        has_one_level = "2 or more levels" in answer["error"] and any(fit._fit.aliased)
        return ("aliased, and R refuses" if has_one_level else "only R refuses"), answer["error"]
    theirs = np.array(answer["fitted"], dtype=float)
    ours = fit.fittedvalues.reindex(train.index).to_numpy()
    if (np.isnan(ours) != np.isnan(theirs)).any():
        return "other rows", f"{fit.nobs} against {np.isfinite(theirs).sum()}"
    if "R's lm would leave" in " ".join(fit.summary().notes):
        return ("warned of" if fit.edf > answer["rank"] - 0.5 else "other fit"), ""
    if not np.allclose(ours, theirs, rtol=1e-6, atol=1e-6, equal_nan=True):
        return "other fit", f"rank {fit.edf} against {answer['rank']}"
    try:
        found = fit.predict(new, interval="confidence")
    except vcm.VCMError as error:
        return ("same" if answer["predicted"] is None else "prediction refused"), str(error)
    if answer["predicted"] is None:
        return "only R cannot predict", ""
    estimable = ~np.isinf(found.se.to_numpy())
    if any(fit._fit.aliased):  # R overlooks a gap in a column that it has dropped
        estimable &= found.fit.notna().to_numpy()
    theirs = np.array(answer["predicted"], dtype=float)[estimable]
    if not np.allclose(found.fit[estimable], theirs, rtol=1e-5, atol=1e-5, equal_nan=True):
        return (
            "other predictions",
            f"{found.fit[estimable].round(3).tolist()} against {theirs.round(3).tolist()}",
        )
    return "same", ""


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore", vcm.VCMWarning)
    if options.record:
        make_data()
    answers, verdicts, (train, new) = (
        answers_of_r(formulas(options.count, options.seed)),
        Counter(),
        tables(),
    )
    if options.record:
        ANSWERS.write_bytes(gzip.compress("\n".join(map(json.dumps, answers)).encode(), mtime=0))
    for answer in answers:
        verdict, details = compare(answer, train, new)
        verdicts[verdict] += 1
        if verdict not in AGREED:
            print(f"{verdict}: {answer['formula']}\n    {details}")
    print(dict(verdicts))
