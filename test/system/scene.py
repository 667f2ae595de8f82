"""A simulated robot in an open hall, ways to spoil its measurements, and a record of the Localizer's answers."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks import scoring
from nlos_localization import Imu, Localizer, Odometry, Range
from nlos_localization.simulation.simulator import Simulator
from nlos_localization.simulation.site import OPEN_HALL

ANCHORS = dict(OPEN_HALL.anchors)
CLOSE = 0.5  # m: a track within this of the truth is "back"
RECOVERY = 5.0  # s of good data within which it must be


class Scene(NamedTuple):
    simulator: Simulator
    measurements: tuple

    def truth(self, t):
        return self.simulator.truth([t]).position[0]

    def between(self, start, end):
        return [m for m in self.measurements if start <= m.t < end]

    def until(self, end):
        return self.between(0, end)


@cache
def scene(imu=False, odom=False, robot="ground", seed=1, duration=60):
    simulator = Simulator(
        site=OPEN_HALL, robot=robot, seed=seed, people=0, range_rate=4.0, imu_rate=40.0 * imu, odom_rate=10.0 * odom
    )
    return Scene(simulator, tuple(simulator.measurements(duration)))


def ranges_to(anchors, path, duration, rate=5.0, noise=0.03, seed=0):
    """Clear ranges from a tag that is at path(t)."""
    rng = np.random.default_rng(seed)
    stamps = np.arange(1, duration * rate * len(anchors)) / (rate * len(anchors))
    names = list(anchors) * math.ceil(duration * rate)
    return [
        Range(t, name, math.dist(path(t), anchors[name]) + noise * rng.normal())
        for t, name in zip(stamps.tolist(), names)
    ]


def spoil(measurements, change, kind=Range, start=-math.inf, end=math.inf, anchors=None):
    """Replace the chosen measurements by change(measurement), or leave them out where that is None."""

    def chosen(m):
        return isinstance(m, kind) and start <= m.t < end and (anchors is None or m.anchor in anchors)

    return [spoilt for m in measurements if (spoilt := change(m) if chosen(m) else m) is not None]


def lost(_):
    return None


def later(by):
    return lambda m: m._replace(t=m.t + by)


def longer(by):
    return lambda m: m._replace(range=m.range + by)


def reading(value):
    return lambda m: m._replace(range=value)


def imu_scaled(acceleration=(1, 1, 1), angular_velocity=(1, 1, 1)):
    return lambda m: Imu(
        m.t,
        tuple(np.multiply(m.acceleration, acceleration).tolist()),
        tuple(np.multiply(m.angular_velocity, angular_velocity).tolist()),
    )


def assert_sound(estimate):
    for vector in (estimate.position, estimate.orientation, estimate.velocity, estimate.angular_velocity):
        assert np.isfinite(vector).all()
    for covariance in (estimate.pose_covariance, estimate.twist_covariance):
        assert np.isfinite(covariance).all()
        assert np.allclose(covariance, covariance.T)
        np.linalg.cholesky(covariance)


def spread(estimate):
    return math.sqrt(estimate.pose_covariance[0, 0] + estimate.pose_covariance[1, 1])


def all_problems(status):
    parts = (status, *status.inputs.values(), *status.anchors.values())
    return {problem.code: problem.message for part in parts for problem in part.problems}


class Run:
    """Feeds a Localizer, and checks twice a second that its estimate is sound."""

    def __init__(self, world=None, anchors=ANCHORS, truth=None, **settings):
        self.truth = truth or (world and world.truth)
        settings = {name.replace("__", "."): value for name, value in settings.items()}
        self.localizer = Localizer(anchors, (world.simulator.settings if world else {}) | settings)
        self.reports, self.estimates = [], []
        self._looked = -math.inf

    def feed(self, measurements):
        for measurement in measurements:
            self.reports += self.localizer.add(measurement)
            now = self.localizer.time
            if now is not None and abs(now - self._looked) >= 0.5 and (estimate := self.localizer.estimate()):
                assert_sound(estimate)
                self.estimates.append(estimate)
                self._looked = now
        return self

    def worst_error(self, start, end=math.inf):
        """Horizontal, over the estimates in this time; there must be some."""
        return max(math.dist(e.position[:2], self.truth(e.t)[:2]) for e in self.estimates if start <= e.t < end)

    def assert_back(self, good_from):
        assert self.worst_error(good_from + RECOVERY) < CLOSE
        assert "filter_error" not in self.seen()

    def problems(self, t=None):
        return all_problems(self.localizer.status(t))

    def anchor_problems(self):
        anchors = self.localizer.status().anchors
        return {name: anchor.problems[0].code for name, anchor in anchors.items() if anchor.problems}

    def seen(self):
        return {problem.code: problem.message for problem in self.localizer.problems_seen()}

    def dropped(self, name="range"):
        return self.localizer.status().inputs[name].dropped


EVERY_KIND = (Range, Imu, Odometry)


def figures(run, track, since=5.0):
    """The accuracy of a track of one of the benchmarks' simulated drives."""
    truth = dict(zip("txyz", (run.t, *run.position.T)))
    return scoring.accuracy(scoring.columns([pose for pose in track if pose.t >= since]), truth, run.t)
