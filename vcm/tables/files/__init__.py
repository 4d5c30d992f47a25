"""The files layer."""
