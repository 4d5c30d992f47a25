"""Run `vcm.average`: average over models of the candidate terms, and build the results."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vcm.design.arrays.builder import build_design
from vcm.design.arrays.candidates import Catalogue
from vcm.design.model_frame import ModelFrame, model_frame
from vcm.design.new_data.wide_columns import WideColumns
from vcm.design.options import Options
from vcm.engine.assembly.basis_choice import with_chosen_bases
from vcm.engine.assembly.inference import infer
from vcm.engine.averaging.contribution import column_means, prior_uncertainty_factor
from vcm.engine.averaging.ensemble import Average, average
from vcm.engine.fitting.reweighting import solve
from vcm.engine.numerics.threads import serial_blas
from vcm.engine.screening.candidates import Shapes
from vcm.engine.screening.column_source import Progress, batch_width
from vcm.engine.screening.problem import Problem
from vcm.engine.selection import inis
from vcm.engine.selection.control import Control
from vcm.engine.selection.strategy import Strategy
from vcm.engine.variational.responses import WorkingResponse, exact_response
from vcm.errors import VCMError, require_count
from vcm.results.average import AverageResults
from vcm.results.averaged import Averaged, AveragedColumns
from vcm.results.text.families import words_for
from vcm.results.text.family_notes import fit_warnings
from vcm.verbs.fit import free_terms


def run_average(
    formula: str, data: Any, options: Options, seed: int, progress: Progress
) -> AverageResults:
    require_count("seed", seed, 0)
    with serial_blas():
        frame = model_frame(formula, data, options, progress)
        response = _supported_response(frame)
        catalogue = Catalogue(frame, keeps_curves=True)
        selected = _selected_model(catalogue.problem, int(seed), progress)
        generator = np.random.default_rng(int(seed))
        found = average(catalogue.problem, response, selected, generator, progress)
        if not found.has_converged:
            frame.note(
                f"Averaging had not converged after {found.sweeps} passes over the candidates, so "
                "the inclusion probabilities are only approximate."
            )
        if not found.weights:
            frame.note(
                "There are too few events or groups to cross-validate, so the curves come from "
                "the sparse model alone. They may predict poorly if many candidates matter."
            )
        if found.is_spread:
            frame.notes.append(
                "The other models predict clearly better than the sparse one. So the signal is "
                "probably spread over many candidates, and a low inclusion does not show that a "
                "candidate has no effect."
            )
        averaged = Averaged(
            tuple(_averaged_columns(catalogue, found, progress)),
            tuple(axis.ordering for axis in catalogue.problem.candidates.axes),
            catalogue.labels,
            found.inclusion,
            found.noise,
            null_deviance=solve(catalogue.base.regression, frame.family, smooth=True).deviance,
            seed=int(seed),
            weights=found.weights,
        )
        return _results_with_refitted_base(catalogue, averaged, found.variance)


def _selected_model(problem: Problem, seed: int, progress: Progress) -> Shapes:
    """Select a model by one default search without restarts, as a starting point for averaging."""
    strategy = replace(Strategy.of(Control()), restarts=False)
    generator = np.random.default_rng(seed)
    return inis.select(problem, "conditional", strategy, [], generator, progress).model.shapes


def _results_with_refitted_base(
    catalogue: Catalogue, averaged: Averaged, variance: float
) -> AverageResults:
    """Refit the base model with the candidates' contribution as an offset, and build the results.

    The base model has the intercept curves and the terms outside ``vc()``. The variances of the
    rows' contributions are rescaled so that their mean is `variance`.
    """
    frame = catalogue.frame
    computed = [
        pair
        for run in catalogue.runs
        if isinstance(run.members, list)
        for pair in zip(run.members, run.encodings, strict=True)
    ]
    design = build_design(frame, with_varying_terms=False, extra_terms=computed)
    inputs = design.regression.inputs
    rows = (design, inputs, frame.table, frame.rows.positions)
    means, variances = averaged.averaged_over_time(design).contribution(*rows, with_variance=True)
    scale = variance / max(float(variances.mean()), 1e-300)
    confidence_scale = prior_uncertainty_factor(means, scale * variances)
    averaged = replace(averaged, confidence_scale=confidence_scale, variance_scale=scale)
    with_offset = replace(inputs, offset=inputs.offset + means)
    solution = solve(replace(design.regression, inputs=with_offset), frame.family, smooth=True)
    solution = with_chosen_bases(solution, free_terms(frame, design))[0]
    for trouble in fit_warnings(design, solution):
        frame.note(trouble)
    design = replace(
        design,
        regression=solution.regression,
        family=solution.family,
        rows=replace(design.rows, filled_calls=catalogue.filled_calls),
        notes=(*frame.notes, *words_for(frame.family).better_family(design, solution.family)),
    )
    fit = infer(solution, design.term_blocks, frame.options.covariance)
    if not averaged.is_along_time(design):
        return AverageResults(design, fit, averaged)
    # The refit held each curve of follow-up time at its mean, because a row's own time is its
    # outcome. The fitted values, however, use the curves at each row's own time.
    (own,) = averaged.contribution(*rows)
    inputs = replace(design.regression.inputs, offset=inputs.offset + own)
    design = replace(design, regression=replace(design.regression, inputs=inputs))
    fitted = design.family.mean(fit.estimates.predictor(inputs))
    return AverageResults(design, replace(fit, fitted=fitted), averaged)


def _supported_response(frame: ModelFrame) -> type[WorkingResponse]:
    family = frame.family
    if (response := exact_response(family)) is None:
        raise VCMError(
            "average takes Gaussian, binomial, count and survival responses with their default "
            f"links, not {family.name} with the {family.link.name} link. Use vcm.select."
        )
    if frame.terms.random:
        raise VCMError("average takes no random effects. Pass the subjects as groups=.")
    return response


def _averaged_columns(
    catalogue: Catalogue, found: Average, progress: Progress
) -> Iterator[AveragedColumns]:
    """Pair the curves of each set of candidates with what is needed to find its columns again."""
    frame = catalogue.frame
    first = catalogue.base.regression.inputs.covariates.shape[1]
    for run, candidates, curves in zip(
        catalogue.runs, catalogue.problem.candidates.sets, found.curves, strict=True
    ):
        source = candidates.columns
        if isinstance(run.members, list):
            names = [name for encoding in run.encodings for name in encoding.names]
            yield AveragedColumns(
                curves, first + np.arange(len(names)), names, isinstance(source, np.ndarray)
            )
            first += len(names)
            continue
        fillings = None
        if frame.rows.impute or run.members.is_genotypes:
            fillings = curves.shifts
            if not catalogue.problem.linear.axes[curves.axis].has_intercept and not isinstance(
                source, np.ndarray
            ):
                fillings = source.scan(
                    column_means, batch_width(frame.rows.sample.size), None, progress
                )[0][0]
        columns = WideColumns.of(run.members, fillings)
        yield AveragedColumns(curves, columns, columns.names, False)
