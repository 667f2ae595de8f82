"""The plugin interface, and the built-in filters: one method a file."""

from nlos_localization.core.gaussian import Gaussian
from nlos_localization.core.setting import Setting
from nlos_localization.filters.interface import Epoch, Filter, Update

__all__ = ["Epoch", "Filter", "Gaussian", "Setting", "Update"]
