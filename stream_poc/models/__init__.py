"""Private. The models that score locations."""
