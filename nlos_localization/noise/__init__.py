"""Ranging-error distributions: density, sampling and fitting."""
