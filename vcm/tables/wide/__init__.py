"""The wide layer."""
