"""The ground side."""
