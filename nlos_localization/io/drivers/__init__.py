"""Any UWB driver's messages as Ranges, for the node and for bags alike. Free of ROS: messages are plain objects."""

from nlos_localization.io.drivers.driver import Driver
from nlos_localization.io.drivers.topics import range_topics

__all__ = ["Driver", "range_topics"]
