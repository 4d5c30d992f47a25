"""Read a saved model."""

import os
from collections.abc import Mapping
from typing import Any

from vcm.keywords import explains_keywords
from vcm.results.average import AverageResults
from vcm.results.fit import FitResults
from vcm.results.pooled.results import PooledResults
from vcm.results.saved import storage
from vcm.results.select import SelectResults


@explains_keywords
def load(path: str | os.PathLike[str], *, context: Mapping[str, Any] | None = None) -> Any:
    """Read a model that ``results.save`` wrote.

    Neither loading nor predicting runs code from the file, beyond the built-in formula functions
    and whatever you pass in `context`.

    Parameters
    ----------
    path : str or path-like
    context : mapping, optional
        Your own functions that the formula calls, by the names it uses. Only predictions for
        new rows need them.

    Returns
    -------
    FitResults, SelectResults or AverageResults

    Examples
    --------
    >>> import os, tempfile, vcm
    >>> fit = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(os.path.join(folder, "model.vcm"))
    ...     vcm.load(os.path.join(folder, "model.vcm")).formula
    'log(MV) ~ vc(RM2 | logDIS)'
    """
    saved = storage.read(path)
    design = saved.design.with_context(context or {})
    if saved.averaged is not None:
        return AverageResults(design, saved.fit, saved.averaged, _software=saved.software)
    if saved.members:
        members = tuple((own.with_context(context or {}), fit) for own, fit in saved.members)
        return PooledResults(design, saved.fit, members, _software=saved.software)
    if saved.trace is None:
        return FitResults(design, saved.fit, _software=saved.software)
    return SelectResults(design, saved.fit, saved.trace, _software=saved.software)
