"""The Boston housing data, and the simulated examples of Fan, Ma and Dai."""

from vcm.datasets.housing import boston
from vcm.datasets.simulation import simulate

__all__ = ["boston", "simulate"]
