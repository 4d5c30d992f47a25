"""The formula layer."""
