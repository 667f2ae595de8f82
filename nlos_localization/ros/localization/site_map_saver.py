"""Saves the site map that the node has gone on learning."""

from __future__ import annotations

import os
import threading

from rclpy.task import Future

from nlos_localization.calibration.online_learning import SiteLearner
from nlos_localization.core.errors import InputError
from nlos_localization.io.live import LiveLocalizer
from nlos_localization.io.paths import expanded
from nlos_localization.io.site_map import write_site_map
from nlos_localization.settings import Settings


class SiteMapSaver:
    def __init__(self, settings: Settings, live: LiveLocalizer) -> None:
        if not settings["site_map_file"]:
            raise InputError("site_map.learn needs site_map_file, to save to: name a file, which need not exist yet")
        self._path = expanded(settings["site_map_file"])
        if not os.access(self._path.parent, os.W_OK):
            raise InputError(f"site_map.learn cannot write to {self._path.parent}: give site_map_file another folder")
        self._live, self._learner, self._writing = live, SiteLearner(live.site_map), threading.Lock()
        live.follower = self._learner.follow

    def save(self) -> tuple[Future, threading.Thread]:
        """In a thread, so that the pose keeps coming. The future gets whether it was saved, and a message."""
        future, localizer = Future(), self._live.localizer
        try:
            if localizer is None:
                raise InputError("nothing has been learnt yet: there are no anchors")
            learn, refusal = self._learner.snapshot(localizer, self._live.floor_plan), ""
        except InputError as error:
            learn, refusal = None, str(error)

        def write() -> None:
            try:
                with self._writing:
                    if learn:
                        write_site_map(self._path, learn())
                future.set_result((not refusal, refusal or f"Saved the site map to {self._path}"))
            except Exception as error:  # a caller is waiting
                future.set_result((False, str(error) if isinstance(error, (InputError, OSError)) else repr(error)))

        thread = threading.Thread(target=write)
        thread.start()
        return future, thread
