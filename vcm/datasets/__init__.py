"""Data to try.

earnings    wages in Ontario
housing     house values in Boston
simulation  the examples of Fan, Ma and Dai
responses   those examples' responses, for each family
"""

from vcm.datasets.earnings import wages
from vcm.datasets.housing import boston
from vcm.datasets.simulation import simulate

__all__ = ["boston", "simulate", "wages"]
