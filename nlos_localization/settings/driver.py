"""Settings that describe a UWB driver's message."""

from nlos_localization.core.setting import Setting

DRIVER: tuple[Setting, ...] = ()
