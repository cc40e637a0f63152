"""Carrying a model to another capture: what it remembers of its own light, the estimate of the new one, and the fit."""
