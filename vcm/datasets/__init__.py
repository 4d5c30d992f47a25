"""The Boston housing data, and the simulated examples of Fan, Ma and Dai.

`housing` has the former, and `simulation` the latter, with the `responses` of each family.
"""

from vcm.datasets.housing import boston
from vcm.datasets.simulation import simulate

__all__ = ["boston", "simulate"]
