"""Write and read the design of a survey. See `schema` before changing keys."""

from vcm.engine.model.sample import Sample
from vcm.engine.model.survey_design import SurveyDesign
from vcm.results.saved.archive import Document
from vcm.results.saved.entry import Entry

_MOST_UNITS = 2**40


def write_survey(sample: Sample) -> Document | None:
    if sample.survey is None:
        return None
    return {
        "strata": sample.survey.strata,
        "drawn": sample.survey.drawn,
        "design_effect": sample.design_effect,
    }


def read_survey(entry: Entry, rows: int) -> tuple[SurveyDesign | None, float]:
    """Return a sample's `survey` and its `design_effect`."""
    if entry.value is None:
        return None, 1.0
    drawn = entry["drawn"].indices(None, _MOST_UNITS)
    entry["drawn"].require(drawn.all(), "be positive")
    strata = entry["strata"].indices(rows, len(drawn))
    return SurveyDesign(strata, drawn), entry["design_effect"].positive()
