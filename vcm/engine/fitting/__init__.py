"""The fitting layer."""
