"""The wording of summaries and notes that depends on the basis. `words_for_basis` chooses it."""

from dataclasses import dataclass

import numpy as np

from vcm import limits
from vcm.design.arrays.design import Design
from vcm.design.terms.breaks import in_words
from vcm.engine.model.regression import Axis
from vcm.engine.surfaces.maps import chart_of
from vcm.report.text_table import in_a_sentence


@dataclass(frozen=True)
class BasisWords:
    """The wording for a curve of one exposure. Subclasses override what differs for a surface."""

    axis: Axis
    shape = "curve"
    preposition = "along"

    def functions(self, design: Design, along: str) -> str:
        """Describe the basis functions. `along` names the exposure, or is empty."""
        basis = self.axis.splines
        words = f"{'cyclic ' if basis.cyclic else ''}B-splines of degree {basis.degree}{along}"
        if not basis.cyclic:
            return words
        period = f"{np.ptp(basis.knots):.7g}"
        kind = design.exposure(self.axis.exposure).kind
        unit = "" if kind == "number" else " day" if period == "1" else " days"
        return f"{words} with period {period}{unit}"

    def finer_df(self, size: int) -> int:
        """Return the ``df=`` that gives three times the intervals of a basis of this size."""
        return int(np.clip(3 * size - 6, 7, limits.BASIS_SIZE))


class _BrokenWords(BasisWords):
    def functions(self, design: Design, along: str) -> str:
        basis = self.axis.splines
        kind = design.exposure(self.axis.exposure).kind
        places = in_a_sentence([in_words(one, kind) for one in basis.breaks])
        breaks = "breaks" if len(basis.breaks) > 1 else "a break"
        return f"B-splines of degree up to {basis.degree}{along} with {breaks} at {places}"

    def finer_df(self, size: int) -> int:
        count = len(self.axis.basis.breaks) + 1
        return min(super().finer_df(-(-size // count)), limits.BASIS_SIZE // count)


class _SurfaceWords(BasisWords):
    shape = "surface"
    preposition = "over"


class _TensorProductWords(_SurfaceWords):
    def functions(self, design: Design, along: str) -> str:
        return f"products of B-splines{along}"

    def finer_df(self, size: int) -> int:
        return round(np.sqrt(self.axis.basis.subdivided(3).size))


class _MapWords(_SurfaceWords):
    def functions(self, design: Design, along: str) -> str:
        chart = chart_of(self.axis)
        return (
            f"thin-plate splines{along} on {'the earth' if chart and chart.on_earth else 'a plane'}"
        )

    def finer_df(self, size: int) -> int:
        return self.axis.basis.subdivided(3).size


def words_for_basis(axis: Axis) -> BasisWords:
    """Choose the wording for a map, a tensor product, a curve with breaks or a smooth curve."""
    if chart_of(axis) is not None:
        return _MapWords(axis)
    if axis.basis.breaks:
        return _BrokenWords(axis)
    return _TensorProductWords(axis) if axis.is_surface else BasisWords(axis)
