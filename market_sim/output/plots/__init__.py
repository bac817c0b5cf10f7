"""Figures, drawn from a result's tables alone."""
