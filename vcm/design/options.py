"""The keyword arguments that the verbs share, validated once against what each verb supports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from vcm import limits
from vcm.engine.assembly.covariances import COV_TYPES, covariance_named
from vcm.engine.inference.covariances.base import Covariance
from vcm.errors import VCMError, require_choice, require_count


@dataclass(frozen=True)
class Verb:
    """One of the analyses (fit, screen, select or average), and the options that it supports.

    `searches` is true if the verb chooses among candidate terms, so that the formula must have
    some. `cov_types` lists the covariances that it accepts, and is empty if it has no
    ``cov_type=``.
    """

    name: str
    searches: bool
    cov_types: tuple[str, ...]


FIT = Verb("fit", False, COV_TYPES)
SCREEN = Verb("screen", True, tuple(name for name in COV_TYPES if name != "HAC"))
SELECT = Verb("select", True, COV_TYPES)
AVERAGE = Verb("average", True, ())


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of a call, which `vcm.fit` documents.

    To add an option, add a field here and a parameter of the same name to the verbs in `vcm.api`.

    Attributes
    ----------
    refines : bool
        True if the fit may enlarge a curve's basis when the data call for more detail.
    ways : tuple
        The value of `groups`, split into one entry for each way of clustering. `model_frame` fills
        it in, since only the table can tell a list of column names from a list of labels.
    """

    verb: Verb
    family: Any = None
    link: Any = None
    cov_type: str = "nonrobust"
    maxlags: int | None = None
    groups: Any = None
    strata: Any = None
    correlation: str | None = None
    time: Any = None
    variance: str | None = None
    quadrature: int | None = None
    kinship: Any = None
    weights: Any = None
    subset: Any = None
    missing: str = "drop"
    context: Mapping[str, Any] = field(default_factory=dict)
    features: Any = None
    feature_names: Sequence[str] | None = None
    refines: bool = False
    ways: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.kinship, bool | np.bool_):
            object.__setattr__(self, "kinship", True if self.kinship else None)
        covariance = self.covariance
        if self.maxlags is not None:
            require_count("maxlags", self.maxlags, 0)
            if not covariance.allows_for_series:
                raise VCMError(
                    'maxlags= applies only to cov_type="HAC". Pass that too, or leave maxlags= out.'
                )
        if covariance.is_design_based:
            self._require_plain_survey()
        elif self.strata is not None:
            raise VCMError(
                'strata= gives the strata of a survey, and needs cov_type="survey". For the strata '
                "of a Cox model, write strata(name) in the formula."
            )
        elif covariance.allows_for_clusters and self.groups is None:
            raise VCMError(f'cov_type="{self.cov_type}" needs groups=, the cluster of each row.')
        if len(self.ways) > 1 and not self.verb.cov_types:
            raise VCMError(
                f"{self.verb.name} cannot cluster in several ways, but groups= has "
                f"{len(self.ways)} groupings. Pass only one."
            )
        if len(self.ways) > 1 and (self.orders_rows or not covariance.allows_for_clusters):
            raise VCMError(
                'Several groups= mean multiway clustering, which needs cov_type="cluster" and '
                "cannot be combined with correlation=. Change those options, or pass only one "
                "grouping."
            )
        if self.verb.cov_types and self.cov_type not in self.verb.cov_types:
            raise VCMError(
                f'{self.verb.name} has no cov_type="{self.cov_type}". For a series, pass '
                'correlation="ar1".'
            )
        require_choice("correlation", self.correlation, (None, "ar1"))
        if not isinstance(self.variance, str | None):
            raise VCMError(
                'variance must be the right side of a formula, such as "g" or "vc(1 | w)". For '
                "variances that you know, pass their inverses as weights=."
            )
        if self.quadrature is not None:
            require_count("quadrature", self.quadrature, 1)
            limits.require_within(self.quadrature, limits.NODES, "Nodes of quadrature", "Use 25.")
        require_choice("missing", self.missing, ("drop", "raise", "impute"))
        if not isinstance(self.context, Mapping):
            raise VCMError("context must be a mapping from names to your functions and values.")

    def _require_plain_survey(self) -> None:
        for name in ("correlation", "variance", "kinship"):
            if getattr(self, name) is not None:
                raise VCMError(
                    f'cov_type="survey" does not go with {name}=. Its standard errors already '
                    "allow for unequal variance, and for any correlation within a sampling unit. "
                    f"Leave {name}= out."
                )
        if len(self.ways) > 1:
            raise VCMError(
                'With cov_type="survey", groups= names only the primary sampling unit, which is '
                "the first stage of sampling. Pass the strata as strata=, and omit later stages."
            )

    @cached_property
    def covariance(self) -> Covariance:
        return covariance_named(self.cov_type, self.maxlags)

    @property
    def orders_rows(self) -> bool:
        """True if the rows must be ordered in time, for AR(1) errors or a HAC covariance."""
        return self.correlation is not None or self.covariance.allows_for_series

    @property
    def ignores_groups(self) -> bool:
        """True if ``groups=`` was given, but the covariance is not cluster-robust."""
        return self.groups is not None and not self.covariance.allows_for_clusters
