"""Frames to a stored capture."""
