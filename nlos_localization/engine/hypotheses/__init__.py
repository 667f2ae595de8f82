"""Rival explanations of the input, and their probabilities."""
