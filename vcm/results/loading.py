"""Read a saved model."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vcm.results import storage
from vcm.results.fit import FitResults
from vcm.results.select import SelectResults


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
    FitResults or SelectResults

    Examples
    --------
    >>> import os, tempfile, vcm
    >>> fit = vcm.fit("log(MV) ~ vc(RM2 | logDIS)", vcm.datasets.boston())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(os.path.join(folder, "model.vcm"))
    ...     vcm.load(os.path.join(folder, "model.vcm")).formula
    'log(MV) ~ vc(RM2 | logDIS)'
    """
    contents = storage.read(path)
    environment = contents.design.environment.supplied(contents.design.spec.borrowed, context or {})
    design = replace(contents.design, environment=environment)
    if contents.trace is None:
        return FitResults(design, contents.fit, _software=contents.software)
    return SelectResults(design, contents.fit, contents.trace, _software=contents.software)
