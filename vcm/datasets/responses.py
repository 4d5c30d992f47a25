"""Draw a simulated response of each family from its linear predictor, the `signal`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from vcm.engine.numerics.arrays import Array

Generator = np.random.Generator


def _gaussian(generator: Generator, signal: Array, scale: float) -> Array:
    return signal + generator.normal(scale=scale, size=len(signal))


def _student(generator: Generator, signal: Array, scale: float) -> Array:
    return signal + scale * generator.standard_t(3, len(signal))


def _binomial(generator: Generator, signal: Array, _: float) -> Array:
    return generator.binomial(1, scipy.special.expit(signal)).astype(float)


def _quasibinomial(generator: Generator, signal: Array, _: float) -> Array:
    chances = generator.beta(8 * scipy.special.expit(signal), 8 * scipy.special.expit(-signal))
    return generator.binomial(10, chances) / 10


def _poisson(generator: Generator, signal: Array, _: float) -> Array:
    return generator.poisson(np.exp(1 + signal)).astype(float)


def _quasipoisson(generator: Generator, signal: Array, _: float) -> Array:
    return generator.poisson(generator.gamma(np.exp(1 + signal) / 2, 2)).astype(float)


def _negative_binomial(generator: Generator, signal: Array, _: float) -> Array:
    return generator.poisson(generator.gamma(2, np.exp(1 + signal) / 2)).astype(float)


def _gamma(generator: Generator, signal: Array, _: float) -> Array:
    return generator.gamma(4, np.exp(signal) / 4)


def _cox(generator: Generator, signal: Array, _: float) -> Array:
    event = generator.exponential(np.exp(-signal))
    censoring = generator.exponential(3, len(signal))
    return np.column_stack([np.minimum(event, censoring), event <= censoring])


def _ordinal(generator: Generator, signal: Array, _: float) -> Array:
    return np.searchsorted([-2, -0.5, 0.5, 2], generator.logistic(signal)).astype(float) + 1


def _beta(generator: Generator, signal: Array, _: float) -> Array:
    shares = generator.beta(10 * scipy.special.expit(signal), 10 * scipy.special.expit(-signal))
    return np.asarray(shares).clip(1e-12, 1 - 1e-12)


def _tweedie(generator: Generator, signal: Array, _: float) -> Array:
    roots = np.exp(signal / 2)
    return generator.gamma(generator.poisson(2 * roots), roots / 2)


def _truncated_poisson(generator: Generator, signal: Array, _: float) -> Array:
    return _given_positive(generator, scipy.stats.poisson(np.exp(1 + signal)))


def _truncated_negative_binomial(generator: Generator, signal: Array, _: float) -> Array:
    return _given_positive(generator, scipy.stats.nbinom(2, 2 / (2 + np.exp(1 + signal))))


def _given_positive(generator: Generator, counts: Any) -> Array:
    return np.asarray(counts.isf(generator.uniform(0, counts.sf(0))), dtype=float)


# Each family has a factor that scales the true curves, and a function that draws the response.
RESPONSES: dict[str, tuple[float, Callable[[Generator, Array, float], Array]]] = {
    "gaussian": (1.0, _gaussian),
    "binomial": (0.7, _binomial),
    "poisson": (0.2, _poisson),
    "negbin": (0.25, _negative_binomial),
    "gamma": (0.2, _gamma),
    "quasibinomial": (0.4, _quasibinomial),
    "quasipoisson": (0.25, _quasipoisson),
    "t": (1.0, _student),
    "cox": (0.3, _cox),
    "ordinal": (0.7, _ordinal),
    "quantile": (1.0, _gaussian),
    "beta": (0.25, _beta),
    "tweedie": (0.3, _tweedie),
    "truncated_poisson": (0.25, _truncated_poisson),
    "truncated_negbin": (0.35, _truncated_negative_binomial),
}
