"""Simulated sites and robots, and the papers' scenarios."""
