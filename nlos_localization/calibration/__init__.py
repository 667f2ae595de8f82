"""Commissioning: anchor survey, range offsets, noise models and coverage."""
