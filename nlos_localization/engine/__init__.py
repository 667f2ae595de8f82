"""The parts of the Localizer: screening, ordering, tracking and health."""
