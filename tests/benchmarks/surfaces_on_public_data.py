"""Held-out error and time on public maps, beside mgcv and GWR.

python tests/benchmarks/surfaces_on_public_data.py. It needs R with mgcv and spData, and libpysal
and mgwr. The data are spData's house, boston and elect80, and libpysal's Georgia and Tokyo.
"""

import io
import subprocess
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, options, row
from scipy.special import xlogy
from timing import peak_megabytes

import vcm
from vcm.engine.model.ladder import sizes_of

# With a threaded BLAS, bam is three times as fast here without threads of its own.
MGCV = """
suppressMessages(library(mgcv)); given <- commandArgs(TRUE); d <- read.csv(given[1])
counts <- "expected" %in% names(d)
slopes <- grep("^x", names(d), value = TRUE)
smooths <- sprintf("s(east, north, by = %s, k = %s)", slopes, given[-(1:2)])
level <- sprintf("s(east, north, k = %s)", given[2])
terms <- c(level, smooths, if (counts) "offset(log(expected))")
fit <- function(rows) bam(reformulate(terms, "y"), data = rows, discrete = nrow(d) > 500,
                          family = if (counts) poisson() else gaussian())
out <- numeric(nrow(d))
for (fold in setdiff(unique(d$fold), -1)) {
  seconds <- system.time(model <- fit(d[d$fold != fold, ]))[["elapsed"]]
  out[d$fold == fold] <- predict(model, d[d$fold == fold, ], type = "response")
}
cat(seconds, out)
"""


@dataclass(frozen=True)
class Map:
    """`sizes` are mgcv's generous k: for the intercept, and for each slope."""

    data: pd.DataFrame
    sizes: tuple[int, int]


def from_r(code):
    script = f"suppressMessages({{library(spData); library(sp)}}); write.csv({code})"
    return pd.read_csv(io.BytesIO(subprocess.check_output(["Rscript", "-e", script])))


def from_libpysal(name):
    import libpysal

    return pd.read_csv(libpysal.examples.get_path(name))


def framed(y, east, north, covariates, **more):
    columns = {f"x{at}": one for at, one in enumerate(covariates)}
    return pd.DataFrame({"y": y, "east": east, "north": north, **columns, **more})


def flattened(longitude, latitude):
    """So that every method sees the same plane."""
    return 111 * longitude * np.cos(np.radians(latitude.mean())), 111 * latitude


def house():
    d = from_r("as.data.frame(house)")
    covariates = [np.log(d.TLA), d.age, np.log(d.lotsize)]
    return Map(framed(np.log(d.price), d.long, d.lat, covariates), (400, 100))


def boston():
    d = from_r("boston.c")
    covariates = [d.RM, np.log(d.LSTAT), np.log(d.CRIM)]
    return Map(framed(np.log(d.CMEDV), *flattened(d.LON, d.LAT), covariates), (100, 40))


def elect80():
    d = from_r("as.data.frame(elect80)")
    covariates = np.log([d.pc_college, d.pc_homeownership, d.pc_income])
    return Map(framed(np.log(d.pc_turnout), *flattened(d.long, d.lat), covariates), (200, 60))


def georgia():
    d = from_libpysal("GData_utm.csv")
    return Map(framed(d.PctBach, d.X, d.Y, [d.PctFB, d.PctBlack, d.PctRural]), (30, 20))


def tokyo():
    d = from_libpysal("Tokyomortality.csv")
    covariates = [d.OCC_TEC, d.OWNH, d.POP65, d.UNEMP]
    return Map(
        framed(d.db2564, d.X_CENTROID, d.Y_CENTROID, covariates, expected=d.eb2564), (40, 20)
    )


def fitted(data):
    inside = " + ".join(data.filter(regex="^x"))
    formula = f'y ~ vc({inside} | east, north, distance="plane")'
    if "expected" in data:
        return vcm.fit(f"{formula} + offset(log(expected))", data, family="poisson")
    return vcm.fit(formula, data)


def by_gwr(train, test):
    """MGWR cannot predict. GWR does so from local fits at the new places."""
    from mgwr.gwr import GWR
    from mgwr.sel_bw import Sel_BW
    from spglm.family import Poisson

    places, new = (one[["east", "north"]].to_numpy() for one in (train, test))
    x, new_x = (one.filter(regex="^x").to_numpy() for one in (train, test))
    y = train[["y"]].to_numpy(float)
    more = (
        {"family": Poisson(), "offset": train[["expected"]].to_numpy()}
        if "expected" in train
        else {}
    )
    bandwidth = Sel_BW(places, y, x, n_jobs=1, **more).search()
    model = GWR(places, y, x, bandwidth, n_jobs=1, **more)
    coefficients = model.predict(new, new_x, exog_scale=1.0, exog_resid=np.zeros(len(y))).params
    predictor = coefficients[:, 0] + np.sum(coefficients[:, 1:] * new_x, axis=1)
    return test.expected * np.exp(predictor) if more else predictor


def by_mgcv(data, sizes):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(path := Path(folder) / "map.csv", index=False)
        output = subprocess.check_output(["Rscript", "-e", MGCV, path, *map(str, sizes)])
    seconds, *predictions = map(float, output.split())
    return np.array(predictions), seconds


def in_folds(data, predict):
    predictions = np.zeros(len(data))
    for fold in set(data.fold) - {-1}:
        start = time.perf_counter()
        predictions[data.fold == fold] = predict(data[data.fold != fold], data[data.fold == fold])
    return predictions, time.perf_counter() - start


def error(data, predictions):
    """The root mean square; or for counts, the mean deviance."""
    y, mean = (np.asarray(one)[data.fold >= 0] for one in (data.y, predictions))
    if "expected" in data:
        return 2 * np.mean(xlogy(y, y / mean) - y + mean)
    return np.sqrt(np.mean((y - mean) ** 2))


def with_folds(data, seed):
    """Five folds; but of a large map only one is held out."""
    folds = np.random.default_rng(seed).permutation(len(data)) % 5
    return data.assign(fold=np.where((folds > 0) & (len(data) > 2000), -1, folds))


def compared(name, chosen):
    found = MAPS[name]()
    data = with_folds(found.data, chosen.seed)
    results = [in_folds(data, lambda train, test: fitted(train).predict(test))]
    results.append(by_mgcv(data, found.sizes))
    if len(data) < 5000:
        results.append(in_folds(data, by_gwr))
    cells = [f"{error(data, predictions):.4f}, {seconds:.1f} s" for predictions, seconds in results]
    row(name, f"{len(data):,}", "{}, {}".format(*found.sizes), *cells, *[""] * (3 - len(cells)))


def same_sizes(seed):
    """Time `bam` on bases of the sizes to which vcm's have grown."""
    header("Rows of house", "sizes", "vcm", "mgcv's bam")
    whole = house().data
    for data in (whole.sample(6250, random_state=0), whole):
        data = with_folds(data, seed)
        start = time.perf_counter()
        fit = fitted(data[data.fold != 0])
        seconds = time.perf_counter() - start
        sizes = sizes_of(fit._design.regression).tolist()
        results = [(fit.predict(data), seconds), by_mgcv(data, sizes)]
        cells = [f"{error(data, predictions):.4f}, {took:.1f} s" for predictions, took in results]
        row(f"{np.sum(data.fold != 0):,}", sizes, *cells)


def scale():
    from surface_cases import scattered, waves_and_peak

    header("Rows", "coefficients", "seconds", "peak MB so far")
    generator = np.random.default_rng(0)
    for count in (20_000, 200_000):
        places = scattered(generator, count)
        level, first, second = waves_and_peak(generator, places)
        a, b, noise = generator.standard_normal((3, count))
        # The noise grows with the rows, so that both need the same bases.
        y = level + first * a + second * b + noise * np.sqrt(count / 20_000)
        start = time.perf_counter()
        fit = fitted(framed(y, *places.T, [a, b]))
        seconds = time.perf_counter() - start
        row(f"{count:,}", len(fit.params), f"{seconds:.1f}", f"{peak_megabytes():,.0f}")


MAPS = {one.__name__: one for one in (georgia, tokyo, boston, elect80, house)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    chosen = options(__doc__, ["scale", "same-sizes", *MAPS])
    if "same-sizes" in chosen.parts:
        same_sizes(chosen.seed)
    if "scale" in chosen.parts:
        scale()
    header("Map", "rows", "mgcv's k", "vcm", "mgcv's bam", "GWR")
    for part in chosen.parts:
        if part in MAPS:
            compared(part, chosen)
