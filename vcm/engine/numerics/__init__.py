"""The numerics layer."""
