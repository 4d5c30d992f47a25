"""Run `vcm.model_matrix`: build the design as `vcm.fit` does, and hand it to formulaic."""

from typing import Any

import numpy as np

from vcm import limits
from vcm.design.arrays.builder import build_design
from vcm.design.arrays.design import Design
from vcm.design.model_frame import NO_RESPONSE, ModelFrame, model_frame
from vcm.design.options import Options
from vcm.engine.numerics.arrays import Indices
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.column_source import Progress
from vcm.errors import VCMError, listing
from vcm.formula.formula_objects import formula_text
from vcm.formula.parser import parse
from vcm.matrices.rank import independent_columns
from vcm.matrices.refusals import require_plain
from vcm.matrices.responses import response_values
from vcm.matrices.rewriting import parsed_by_formulaic
from vcm.matrices.spec import matrices_of
from vcm.matrices.terms import column_names, layout_of
from vcm.report.text_table import counted
from vcm.verbs.fit import with_smaller_bases


def run_model_matrix(formula: Any, data: Any, options: Options, progress: Progress) -> Any:
    text = formula_text(formula)
    require_plain(parse(text, lambda name: callable(options.context.get(name)), NO_RESPONSE))
    with serial_blas():
        frame = model_frame(text, data, options, progress, needs_response=False)
        layout = layout_of(frame, *_full_rank_design(frame))
        values = {one.key: frame[one].values for one in frame.terms.variables(frame.table)}
        columns = layout.on_fitted_rows(values, frame.index)
    return matrices_of(parsed_by_formulaic(layout), layout, columns)


def _full_rank_design(frame: ModelFrame) -> tuple[Design, list[Indices]]:
    """Return the design, and the basis functions to keep in each of its blocks."""
    rows = frame.rows.sample.size
    outcome = response_values(frame)
    design = build_design(frame, outcome=outcome)
    width = sum(_size(design, block) for block in range(len(design.names)))
    remedy = "Use fewer terms, a smaller df or fewer rows."
    limits.require_within(rows * width, limits.DENSE_CELLS, "Cells in the model matrix", remedy)
    kept, aliased = independent_columns(design.regression)
    if sum(map(len, kept)) >= rows:
        if (smaller := with_smaller_bases(frame, outcome)) is None:
            raise VCMError(
                f"The model has {counted(width, 'column')} but only {counted(rows, 'usable row')}. "
                "Use fewer terms or a smaller df, or let vcm.select choose the terms."
            )
        design = smaller
        kept, aliased = independent_columns(design.regression)
    if aliased:
        lost = [(at, np.setdiff1d(np.arange(_size(design, at)), kept[at])) for at in aliased]
        names = [name for at, functions in lost for name in column_names(design, at, functions)]
        frame.note(
            f"The model matrix leaves out {listing(names, 8)}. In these rows, each is zero or a "
            "combination of other columns, so its coefficient could not be estimated. The fitted "
            "values are unaffected, but the data do not fully determine those terms' effects. "
            "Remove the terms, or give them a smaller df."
        )
    return design, kept


def _size(design: Design, block: int) -> int:
    axis = design.regression.blocks[block].axis
    return 1 if axis is None else design.regression.axes[axis].basis.size
