"""The four simulated examples of Fan, Ma and Dai (arXiv:1303.0458, section 5)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from vcm.datasets.responses import RESPONSES
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, require_choice, require_count

# In Example 1, this many of the last columns are correlated with the true terms.
_CORRELATED_TAIL = 50
_CURVES: dict[int, list[Callable[[Array], Array]]] = {
    2: [lambda w: 5 * w, lambda w: 3 * (2 * w - 1) ** 2, lambda w: 4 * np.sin(2 * np.pi * w)],
    3: [
        lambda w: np.full_like(w, 2),
        lambda w: 3 * w,
        lambda w: (w + 1) ** 2,
        lambda w: 4 * np.sin(2 * np.pi * w) / (2 - np.sin(2 * np.pi * w)),
    ],
    4: [
        lambda w: 3 * w,
        lambda w: (w + 1) ** 2,
        lambda w: (w - 2) ** 3,
        lambda w: 3 * np.sin(2 * np.pi * w),
        np.exp,
        lambda w: np.full_like(w, 2),
        lambda w: np.full_like(w, 2),
        lambda w: 3 * np.sqrt(w),
    ],
}


@dataclass(frozen=True, eq=False)
class Simulation:
    """Simulated data, and the true model that generated them.

    Attributes
    ----------
    data : pandas.DataFrame
        The columns ``y``, ``w`` and ``x1`` to ``xp``. For Cox's model, ``time`` and ``event`` take
        the place of ``y``.
    terms : list of str
        The columns whose true coefficient is not zero.
    curves : dict
        The true coefficient of each of those columns, as a function of ``w``.
    """

    data: pd.DataFrame
    terms: list[str]
    curves: dict[str, Callable[[ArrayLike], Array]]


def simulate(
    example: int,
    n: int = 400,
    p: int = 1000,
    t1: float = 0,
    t2: float = 0,
    seed: int = 0,
    *,
    s: int = 6,
    family: str = "gaussian",
) -> Simulation:
    """Simulate data from one of the four examples of Fan, Ma and Dai (arXiv:1303.0458).

    Parameters
    ----------
    example : {1, 2, 3, 4}
        Example 1 is linear, with `s` coefficients that alternate between 1 and -1, and 50 columns
        that have no effect but are correlated with the true terms. Example 2 has three curves and
        uniform covariates. Examples 3 and 4 have four and eight curves.
    n, p : int
        The numbers of rows and of candidate columns.
    t1, t2 : float
        Larger values correlate the covariates with each other (`t1`) and with ``w`` (`t2`).
        Example 1 ignores them.
    seed : int
        The seed of the random numbers.
    s : int
        The number of true terms in Example 1, at most 25.
    family : str
        The distribution of the response: a family of `vcm.fit`, or ``"cox"``. The curves are
        scaled down to suit a logit or log link. ``"t"`` has 3 degrees of freedom, and the negative
        binomial has a theta of 2. ``"quasipoisson"`` gives overdispersed counts, and
        ``"quasibinomial"`` overdispersed proportions of ten trials. Fit the ``"gamma"`` data with
        ``link="log"``. ``"ordinal"`` has five levels, ``"beta"`` a precision of 10, and
        ``"tweedie"`` a power of 1.5. ``"quantile"`` has normal errors.

    Returns
    -------
    Simulation
        An object that holds the ``data``, the true ``terms`` and their ``curves``.

    Examples
    --------
    >>> import vcm
    >>> truth = vcm.datasets.simulate(3, p=50)
    >>> truth.data.shape, truth.terms
    ((400, 52), ['x1', 'x2', 'x3', 'x4'])
    >>> truth.curves["x2"]([0.0, 0.5])
    array([0. , 1.5])
    """
    if example not in (1, 2, 3, 4):
        raise VCMError(f"example must be 1, 2, 3 or 4, not {example!r}.")
    count = s if example == 1 else len(_CURVES[example])
    for name, value, least in (("n", n, 1), ("s", s, 1), ("p", p, count), ("seed", seed, 0)):
        require_count(name, value, least)
    require_choice("family", family, tuple(RESPONSES))
    if s > 25 or not (0 <= t1 < np.inf and 0 <= t2 < np.inf):
        raise VCMError(
            "s must be at most 25, and t1 and t2 must be finite and not negative, but they are "
            f"s={s}, t1={t1} and t2={t2}."
        )
    generator = np.random.default_rng(seed)
    shared, own = generator.uniform(size=(2, n))
    draws = generator.uniform(size=(n, p)) if example == 2 else generator.standard_normal((n, p))
    if example == 1:
        covariates = draws
        exposure = own
        tail = slice(max(p - _CORRELATED_TAIL, s), p)
        signed_sum = draws[:, :s] @ (-1.0) ** np.arange(s) / 5
        covariates[:, tail] = signed_sum[:, None] + np.sqrt(1 - s / 25) * draws[:, tail]
    else:
        covariates = (draws + t1 * shared[:, None]) / (1 + t1)
        exposure = (own + t2 * shared) / (1 + t2)
    size, draw = RESPONSES[family]
    curves = {f"x{term + 1}": partial(_curve, example, term, size) for term in range(count)}
    signal = sum(curve(exposure) * covariates[:, at] for at, curve in enumerate(curves.values()))
    response = draw(generator, np.asarray(signal), np.sqrt(3) if example == 1 else 1)
    names = [
        *(("time", "event") if family == "cox" else ("y",)),
        "w",
        *(f"x{column + 1}" for column in range(p)),
    ]
    data = pd.DataFrame(np.column_stack([response, exposure, covariates]), columns=names)
    return Simulation(data, list(curves), dict(curves))


def _curve(example: int, term: int, size: float, exposure: ArrayLike) -> Array:
    values = np.asarray(exposure, dtype=float)
    return size * (
        np.full_like(values, (-1) ** term) if example == 1 else _CURVES[example][term](values)
    )
