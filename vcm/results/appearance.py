"""Check the options that change how a plot looks, and apply them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vcm.design.arrays.design import Design
from vcm.design.evaluation.variables import VariableRecipe
from vcm.design.terms.knots import axis_values
from vcm.engine.numerics.arrays import Array
from vcm.errors import VCMError, listing, suggestion
from vcm.report.canvas import PLAIN, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVEL_OF_A_FACTOR = re.compile(r"(.+?)\[(?:T\.)?(.*)\]")


@dataclass(frozen=True, eq=False)
class Appearance:
    """The options ``color``, ``label``, ``labels``, ``xlim`` and ``ylim`` of a plot."""

    color: Any = None
    label: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    xlim: Any = None
    ylim: Any = None

    @classmethod
    def of(
        cls,
        design: Design,
        color: Any,
        label: Any,
        labels: Any,
        xlim: Any,
        ylim: Any,
        names: Any = (),
    ) -> "Appearance":
        """Check the options. `names` are those that `labels` may have beside the design's own."""
        from matplotlib.colors import is_color_like

        if color is not None and not is_color_like(color):
            raise VCMError(
                f'color must be one colour, such as "black" or "#0b5fa5", not {color!r}.'
            )
        if isinstance(label, Mapping):
            raise VCMError("label names the model in the legend. To rename terms, pass labels=.")
        if labels is not None and not isinstance(labels, Mapping):
            raise VCMError('labels must map names to words, as in labels={"bmi": "BMI"}.')
        variables = [one.label for one in design.recipe.variables.values()]
        terms = [term.label for term in design.terms]
        known = dict.fromkeys([*terms, *design.names, *variables, design.response, *names])
        for option, given in (
            ("labels", labels or {}),
            ("xlim", xlim if isinstance(xlim, Mapping) else {}),
        ):
            for name in given:
                if name not in known:
                    hint = suggestion(str(name), known) or f" Its names are {listing(known, 8)}."
                    raise VCMError(f"{option} has {name!r}, but the model has no such name.{hint}")
        words = {name: str(one) for name, one in (labels or {}).items()}
        vertical = None if ylim is None else _pair(ylim, "ylim", "number", None)
        return cls(color, None if label is None else str(label), words, xlim, vertical)

    def words_for(self, name: str) -> str:
        """Return the words to show for a name. Those of a factor also rename its levels."""
        if name not in self.labels and (found := _LEVEL_OF_A_FACTOR.fullmatch(name)):
            factor, level = found.groups()
            return f"{self.labels[factor]}: {level}" if factor in self.labels else name
        return self.labels.get(name, name)

    def range_of(self, exposure: VariableRecipe) -> Array | None:
        """Return the limits that ``xlim`` gives an exposure, as numbers, or else None."""
        given = self.xlim.get(exposure.label) if isinstance(self.xlim, Mapping) else self.xlim
        return None if given is None else _pair(given, "xlim", exposure.kind, exposure.clock_zone)

    def finish(self, axes: "Axes") -> None:
        """Rename the axes that show a variable, and set the vertical limits."""
        for text in (axes.xaxis.label, axes.yaxis.label):
            if text.get_text() in self.labels:
                text.set(text=wrapped(self.labels[text.get_text()], 40), **PLAIN)
        if self.ylim is not None:
            if axes.get_yscale() == "log" and self.ylim[0] <= 0:
                raise VCMError("ylim must be positive, since ratios are drawn on a log scale.")
            if axes.get_yscale() != "log":
                axes.set_yscale("linear")  # this restores the automatic ticks
            axes.set_ylim(*self.ylim)


def _pair(given: Any, option: str, kind: str, zone: str | None) -> Array:
    values = axis_values(given, option, kind, zone)
    if len(values) != 2 or not values[0] < values[1]:
        raise VCMError(f"{option} must be a lower and an upper limit, not {given!r}.")
    return np.asarray(values)
