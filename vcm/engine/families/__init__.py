"""Kinds of response, one to a file. `family.Family` says what each must offer.

To add one, write its class and list it in `FAMILIES`.
"""

from vcm.engine.families.family import Family
from vcm.engine.families.gaussian import Gaussian

GAUSSIAN = Gaussian()
FAMILIES: dict[str, Family] = {family.name: family for family in (GAUSSIAN,)}
