"""Only the files listed here may ask what kind of family, structure, covariance or basis they have.

Everywhere else, code asks the object to do the job. If this test fails for a new file, add a method
to the seam's class instead of adding the file. contributing.md lists the seams.
"""

import ast
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import pytest

import vcm
from vcm.engine.families.family import Family

PACKAGE = Path(vcm.__file__).parent
_ASKING = (ast.Attribute, ast.Name, ast.FunctionDef, ast.ClassDef, ast.Call, ast.Compare, ast.Dict)
NODES = {
    path.relative_to(PACKAGE).with_suffix("").as_posix(): [
        node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, _ASKING)
    ]
    for path in PACKAGE.rglob("*.py")
}


def with_subclasses(*roots):
    """The names of these classes, and of all that derive from them."""
    classes = [one for nodes in NODES.values() for one in nodes if isinstance(one, ast.ClassDef)]
    names = set(roots)
    while more := {one.name for one in classes if names & set(map(ast.unparse, one.bases))} - names:
        names |= more
    return names


def asks(nodes, words, classes, values):
    """Whether a file uses one of the words, tests for one of the classes, or compares a value."""
    for node in nodes:
        if getattr(node, "attr", None) in words or getattr(node, "id", None) in words:
            return True
        if isinstance(node, ast.FunctionDef) and node.name in words:
            return True
        is_test = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "isinstance"
        if is_test and classes & {getattr(one, "id", None) for one in ast.walk(node.args[1])}:
            return True
        if isinstance(node, ast.Compare | ast.Dict) and values & _written(node):
            return True
    return False


def _written(node):
    sides = node.keys if isinstance(node, ast.Dict) else [node.left, *node.comparators]
    parts = (part for side in sides if side is not None for part in ast.walk(side))
    return {getattr(one, "id", None) or str(getattr(one, "value", "")) for one in parts}


class Question(NamedTuple):
    """The signs of a question. The files in `allowed`, and the folder `home`, may ask it."""

    words: str = ""
    classes: Iterable[str] = ()
    values: str = ""
    home: str = "no folder"
    allowed: str = ""

    def askers(self):
        signs = set(self.words.split()), set(self.classes), set(self.values.split())
        # Simulated data are made by families of their own, which are only names.
        exempt = (f"{self.home}/", "datasets/")
        files = (file for file in NODES if not file.startswith(exempt))
        return {file for file in files if asks(NODES[file], *signs)}


QUESTIONS = {
    "least squares": Question(
        "is_least_squares",
        values="GAUSSIAN",
        allowed="""
            engine/assembly/support engine/families/family engine/families/gaussian
            engine/fitting/reweighting engine/screening/refits results/text/families
        """,
    ),
    "Cox's model": Question(
        "follow_up_in",
        ["Cox", "Survival"],
        "cox",
        home="engine/structures/survival",
        allowed="""
            design/family_choice engine/structures/choice results/saved/design_schema
            results/saved/family_schema results/survival results/text/families
        """,
    ),
    "another family": Question(
        classes=with_subclasses("Family") - {"Family", "Cox", "JointFamily"},
        values="binomial quasibinomial poisson quasipoisson negbin tweedie",
        allowed="""
            design/arrays/responses design/calls/call design/family_choice engine/assembly/support
            engine/families/choice engine/structures/absorbed/structure engine/variational/responses
            results/level_chances results/prediction results/saved/family_schema
            results/text/families verbs/checks
        """,
    ),
    "a family with joint parameters": Question(
        classes=["JointFamily"],
        allowed="""
            engine/assembly/support engine/families/derived engine/fitting/profile
            engine/fitting/structure engine/imputation/pooled_fit engine/structures/mixed/structure
            results/contrasts/means
        """,
    ),
    "a structure's class": Question(classes=with_subclasses("Structure")),
    "fixed effects": Question(
        "fixed_effects_of absorbed_groupings",
        home="engine/structures/absorbed",
        allowed="""
            checks/error_rivals checks/notes/dependence checks/rivals design/new_data/inputs
            engine/fitting/structure engine/inference/fit
            engine/model/coordinates engine/screening/row_order engine/screening/search_rows
            engine/selection/cross_validation engine/structures/choice results/maps results/margins
            results/prediction results/saved/design_schema results/saved/fit_schema
            results/text/absorbed results/text/family_notes
        """,
    ),
    "random effects or AR(1)": Question(
        "is_modelled",
        allowed="""
            engine/fitting/reweighting engine/model/dependence engine/screening/refits
            engine/screening/search_rows engine/selection/cross_validation engine/structures/choice
            engine/structures/survival/structure engine/variance/log_variance
            results/saved/dependence_schema results/saved/design_schema results/text/inflation
            verbs/anova
        """,
    ),
    "a covariance's class": Question(
        classes=with_subclasses("Covariance"),
        allowed="""
            engine/assembly/covariances engine/scan/tester
            engine/structures/absorbed/level_covariance
        """,
    ),
    "what a covariance allows for": Question(
        "is_robust allows_for_clusters allows_for_series",
        home="engine/inference/covariances",
        allowed="""
            checks/diagnosis checks/robustness
            checks/error_rivals checks/notes/dependence checks/notes/unequal_variance
            checks/revised_model design/arrays/kinship design/arrays/weight_scale design/calls/call
            design/family_choice design/options engine/assembly/covariances engine/inference/nesting
            engine/scan/inflation_causes engine/scan/null_alleles engine/scan/score_tests
            engine/scan/tails engine/scan/units engine/structures/absorbed/level_covariance
            engine/structures/mixed/hac results/saved/fit_schema results/text/dependence verbs/anova
            verbs/checks verbs/fit verbs/screen
        """,
    ),
    "a basis's class": Question(
        classes=with_subclasses("Basis", "Surface", "Splines"),
        home="engine/surfaces",
        allowed="""
            checks/revised_model engine/model/broken_splines engine/model/regression
            results/saved/basis_schema
        """,
    ),
    "a surface or a map": Question(
        "is_surface chart_of maps_of",
        home="engine/surfaces",
        allowed="""
            checks/error_rivals checks/notes/dependence checks/notes/spatial
            checks/notes/unequal_variance checks/places checks/residuals/neighbours
            checks/revised_model checks/robustness checks/verdict design/arrays/candidates
            design/arrays/design engine/assembly/basis_choice
            engine/fitting/smoothing engine/model/coordinates engine/model/ladder
            engine/model/regression results/average results/curves results/fit_plots results/maps
            results/prediction results/surfaces results/text/bases results/typical
        """,
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_only_the_listed_files_ask(name):
    question = QUESTIONS[name]
    assert question.askers() == set(question.allowed.split())


def test_a_family_stays_one_rows_distribution():
    members = [name for name, one in vars(Family).items() if not name.startswith("_")]
    methods = [one for one in members if hasattr(vars(Family)[one], "__get__")]
    assert len(methods) <= 25
