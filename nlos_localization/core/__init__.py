"""Beliefs, measurements and the mathematics that the other layers share."""
