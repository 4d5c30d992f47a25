"""vcm's side of mgcv_families.R: the same model, folds and losses."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import vcm

FOLDER = Path(__file__).parent


def data_of(name):
    return pd.read_csv(FOLDER / "family_data" / f"{name}.csv")


def fitted(name, data):
    family = name.split("_")[0]
    return vcm.fit(
        f"{'Surv(y, event)' if family == 'cox' else 'y'} ~ z + vc(x | w)", data, family=family
    )


def loss(fit, test):
    mean = fit.predict(test)
    if fit.family == "cox":
        return vcm.fit("Surv(y, event) ~ offset(link)", test.assign(link=np.log(mean))).deviance
    if fit.family == "negbin":
        theta = fit.family_params["theta"]
        return -2 * stats.nbinom.logpmf(test.y, theta, theta / (theta + mean)).sum()
    if fit.family == "poisson":
        return 2 * special.kl_div(test.y, mean).sum()
    return -2 * stats.bernoulli.logpmf(test.y, mean).sum()


def cross_validated_deviance(name):
    data = data_of(name)
    return sum(
        loss(fitted(name, data[data.fold != fold]), test) for fold, test in data.groupby("fold")
    )
