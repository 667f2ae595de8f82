"""A position from ranges alone."""
