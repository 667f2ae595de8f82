"""The floor plan and the site map that the settings name."""

from __future__ import annotations

from nlos_localization.io.floor_plan import read_floor_plan
from nlos_localization.io.paths import expanded
from nlos_localization.io.site_map import read_site_map
from nlos_localization.settings import Settings
from nlos_localization.site.floor_plan import FloorPlan
from nlos_localization.site.site_map import SiteMap


def floor_plan_from_settings(settings: Settings) -> FloorPlan | None:
    file = settings["floor_plan_file"]
    return read_floor_plan(file) if file and settings["floor_plan.enabled"] else None


def site_map_from_settings(settings: Settings) -> SiteMap | None:
    """A map that is still to be learnt need not exist."""
    file = settings["site_map_file"]
    if not file or (settings["site_map.learn"] and not expanded(file).exists()):
        return None
    return read_site_map(file)
