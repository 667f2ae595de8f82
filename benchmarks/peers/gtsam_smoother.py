"""Peer: a causal GTSAM fixed-lag smoother with range factors under a robust loss.

    python -m benchmarks.peers.gtsam_smoother RECORDING TRACK --ranges-only    (gtsam_robust: constant velocity)
    python -m benchmarks.peers.gtsam_smoother RECORDING TRACK                  (gtsam_robust_imu: IMU or wheels)

There is a keyframe at the last range of each 0.1 s, and its estimate is written as soon as it is
computed. Earlier ranges of that 0.1 s are moved to the keyframe along the predicted motion. The yaw is
unknown, so four starts run side by side, and the one that has predicted the ranges best is written.
Needs numpy, scipy, pyyaml and gtsam.
"""

from __future__ import annotations

import argparse
import csv
from collections import deque
from dataclasses import dataclass, fields
from pathlib import Path

import gtsam
import numpy as np
import yaml
from gtsam import noiseModel
from gtsam.symbol_shorthand import B, L, V, X

from benchmarks.peers.start import START_RANGES, START_S, multilaterate

YAWS = np.arange(4) * np.pi / 2
YAW_SIGMA = 1.0  # rad
YAW_MARGIN = 15.0  # a start is dropped when its cost is this far behind the best,
YAW_TRIAL_S = 30.0  # and all but the best after this long
GAP_S = 3.0  # start again after this long without ranges,
LOST_S = 2.0  # or when, for this long, more than half of the ranges are further than `lost` from the prediction
SHORT_M = 0.7  # the one-sided loss would trust a range this much too short, so it gets the two-sided one


@dataclass
class Settings:
    """One setting for all recordings, from a grid search on those of docs/benchmarks.md."""

    loss: str = "asymmetric"  # huber, cauchy or asymmetric
    scale: float = 0.5  # of the loss, in sigmas
    sigma: float = 0.15  # range noise, m
    lag: float = 1.0  # s
    lost: float = 3.0  # m
    accel: float = 0.4  # constant-velocity prior, m/s^2/sqrt(Hz)
    imu_accel: float = 0.1  # m/s^2/sqrt(Hz)
    imu_gyro: float = 0.003  # rad/s/sqrt(Hz)
    odom_xy: float = 0.02  # m/sqrt(s)
    odom_yaw: float = 0.1  # rad/sqrt(s)


def table(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def sigmas(*values: float) -> noiseModel.Diagonal:
    return noiseModel.Diagonal.Sigmas(np.array(values))


def held(samples: np.ndarray, start: float, end: float):
    """Yield (values, dt) over an interval, from samples no later than its end."""
    first, last = np.searchsorted(samples[:, 0], (start, end), side="right")
    for row in samples[first:last]:
        if row[0] > start:
            yield row[1:], row[0] - start
            start = row[0]
    if end > start:
        yield samples[max(last - 1, 0), 1:], end - start


class Recording:
    def __init__(self, path: Path):
        params = yaml.safe_load((path / "params.yaml").read_text())["/**"]["ros__parameters"]
        with (path / "anchors.csv").open() as file:
            places = {row["id"]: [float(row[c]) for c in "xyz"] for row in csv.DictReader(file)}
        with (path / "ranges.csv").open() as file:
            rows = list(csv.DictReader(file))
        anchor_ids, tag_ids = list(places), params["tags"]["ids"]
        self.t = np.array([float(row["t"]) for row in rows])
        self.range = np.array([float(row["range"]) for row in rows])
        self.anchor = np.array([anchor_ids.index(row["anchor"]) for row in rows])
        self.tag = np.array([tag_ids.index(row.get("tag", tag_ids[0])) for row in rows])
        self.anchors = np.array(list(places.values()))
        self.arms = np.array([params["tags"][name]["position"] for name in tag_ids])
        if params["two_d_mode"]:
            height = self.anchors[self.anchor, 2] - self.arms[self.tag, 2]
            self.range = np.sqrt(np.maximum(self.range**2 - height**2, 0))
            self.anchors, self.arms = self.anchors[:, :2], self.arms[:, :2]
        self.dim = self.anchors.shape[1]
        self.imu = table(path / "imu.csv") if self.dim == 3 and (path / "imu.csv").exists() else None
        self.odom = table(path / "odom.csv") if self.dim == 2 and (path / "odom.csv").exists() else None
        if self.imu is not None:
            self.body_T_imu = gtsam.Pose3(gtsam.Rot3.RzRyRx(*params["imu"]["rpy"]), np.array(params["imu"]["position"]))


class Smoother:
    """What the motion models share. Each has start, predict, tags, range_factor and read."""

    yaws = YAWS

    def __init__(self, data: Recording, settings: Settings, t: float, position: np.ndarray, yaw: float):
        self.data, self.settings, self.t, self.k, self.cost = data, settings, t, 0, 0.0
        params = gtsam.ISAM2Params()
        params.setRelinearizeThreshold(0.01)
        params.relinearizeSkip, params.findUnusedFactorSlots = 1, True
        self.smoother = gtsam.IncrementalFixedLagSmoother(settings.lag, params)
        kinds, white = noiseModel.mEstimator, noiseModel.Isotropic.Sigma(1, settings.sigma)
        loss = {
            "huber": kinds.Huber(settings.scale),
            "cauchy": kinds.Cauchy(settings.scale),
            # Under the default Block scheme the loss sees only the norm, and is two-sided after all.
            "asymmetric": kinds.AsymmetricCauchy(settings.scale, kinds.Base.ReweightScheme.Scalar),
        }
        self.noise = noiseModel.Robust.Create(loss[settings.loss], white)
        self.short_noise = noiseModel.Robust.Create(loss[settings.loss.replace("asymmetric", "cauchy")], white)
        self.graph, self.values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        self.surveyed = noiseModel.Isotropic.Sigma(data.dim, 5e-3)
        self.start(position, yaw)
        self.solve()

    def solve(self) -> None:
        self.smoother.update(self.graph, self.values, dict.fromkeys(self.values.keys(), self.t))
        self.graph, self.values = gtsam.NonlinearFactorGraph(), gtsam.Values()
        self.position = self.read()

    def step(self, rows: slice) -> np.ndarray:
        """Add a keyframe at the last of these ranges; return their innovations."""
        data = self.data
        t, anchor, tag = data.t[rows], data.anchor[rows], data.tag[rows]
        before, dt = self.tags()[tag], t[-1] - self.t
        self.k += 1
        self.predict(dt)
        self.t, now, places = t[-1], self.tags()[tag], data.anchors[anchor]
        then = now + (before - now) * ((self.t - t) / dt)[:, None]
        innovations = data.range[rows] - np.linalg.norm(then - places, axis=1)
        moved = innovations + np.linalg.norm(now - places, axis=1)
        # Each keyframe has its own copy of the anchors: keys that never leave the window upset the marginalization.
        keys = {a: L(self.k * len(data.anchors) + a) for a in set(anchor.tolist())}
        for a, key in keys.items():
            self.values.insert(key, data.anchors[a])
            self.graph.addPriorVector(key, data.anchors[a], self.surveyed)
        for a, g, value, short in zip(anchor.tolist(), tag.tolist(), moved.tolist(), innovations < -SHORT_M):
            self.graph.add(self.range_factor(keys[a], g, value, self.short_noise if short else self.noise))
        self.solve()
        self.cost += np.log1p((innovations / self.settings.sigma) ** 2).mean()
        return innovations


class ConstantVelocity(Smoother):
    yaws = (0.0,)

    def start(self, position, yaw):
        n = self.data.dim
        self.state = position, np.zeros(n)
        for key, value in zip((X(0), V(0)), self.state):
            self.values.insert(key, value)
            self.graph.addPriorVector(key, value, noiseModel.Isotropic.Sigma(n, 1.0))

    def predict(self, dt):
        k, n, (position, velocity) = self.k, self.data.dim, self.state
        self.state = position + dt * velocity, velocity
        self.values.insert(X(k), self.state[0])
        self.values.insert(V(k), velocity)
        # V(k) is the mean velocity since the last keyframe, and takes a random walk.
        zero, span, origin = gtsam.Values(), max(dt, 0.01), np.zeros(n)
        for key in (X(k - 1), X(k), V(k)):
            zero.insert(key, origin)
        one = np.eye(n) / (self.settings.accel * (span**3 / 12) ** 0.5 + 2e-3)  # the floor keeps it well conditioned
        linear = gtsam.JacobianFactor(X(k - 1), -one, X(k), one, V(k), -dt * one, origin, noiseModel.Unit.Create(n))
        self.graph.add(gtsam.LinearContainerFactor(linear, zero))
        walk = noiseModel.Isotropic.Sigma(n, self.settings.accel * span**0.5)
        self.graph.add(gtsam.BetweenFactorVector(V(k - 1), V(k), origin, walk))

    def tags(self):
        return np.broadcast_to(self.state[0], self.data.arms.shape)

    def range_factor(self, anchor, tag, value, noise):
        return (gtsam.RangeFactor3 if self.data.dim == 3 else gtsam.RangeFactor2)(X(self.k), anchor, value, noise)

    def read(self):
        self.state = tuple(self.smoother.calculateEstimateVector(key(self.k)) for key in (X, V))
        return self.state[0]


class Odometry(Smoother):
    def start(self, position, yaw):
        self.pose = gtsam.Pose2(*position, yaw)
        self.mounts = [gtsam.Pose2(*arm, 0.0) for arm in self.data.arms]
        self.values.insert(X(0), self.pose)
        self.graph.addPriorPose2(X(0), self.pose, sigmas(1.0, 1.0, YAW_SIGMA))

    def predict(self, dt):
        motion, xy, yaw = gtsam.Pose2(), self.settings.odom_xy * dt**0.5, self.settings.odom_yaw * dt**0.5
        for (speed, turn), span in held(self.data.odom, self.t, self.t + dt):
            motion = motion.compose(gtsam.Pose2.Expmap(np.array([speed, 0.0, turn]) * span))
        self.pose = self.pose.compose(motion)
        self.values.insert(X(self.k), self.pose)
        self.graph.add(gtsam.BetweenFactorPose2(X(self.k - 1), X(self.k), motion, sigmas(xy, xy, yaw)))

    def tags(self):
        return np.array([self.pose.transformFrom(arm) for arm in self.data.arms])

    def range_factor(self, anchor, tag, value, noise):
        return gtsam.RangeFactorWithTransform2D(X(self.k), anchor, value, noise, self.mounts[tag])

    def read(self):
        self.pose = self.smoother.calculateEstimatePose2(X(self.k))
        return self.pose.translation()


class Inertial(Smoother):
    """The poses are those of the IMU frame."""

    def start(self, position, yaw):
        imu, self.imu_T_body = self.data.imu, self.data.body_T_imu.inverse()
        self.mounts = [self.imu_T_body.compose(gtsam.Pose3(gtsam.Rot3(), arm)) for arm in self.data.arms]
        self.params = gtsam.PreintegrationParams.MakeSharedU(9.81)
        self.params.setAccelerometerCovariance(np.eye(3) * self.settings.imu_accel**2)
        self.params.setGyroscopeCovariance(np.eye(3) * self.settings.imu_gyro**2)
        self.params.setIntegrationCovariance(np.eye(3) * 1e-5)
        x, y, z = np.mean([values[:3] for values, _ in held(imu, self.t - START_S, self.t)], axis=0)
        rotation = gtsam.Rot3.Ypr(yaw, np.arctan2(-x, np.hypot(y, z)), np.arctan2(y, z))
        pose = gtsam.Pose3(rotation, position - rotation.rotate(self.mounts[0].translation()))
        self.state, self.bias = gtsam.NavState(pose, np.zeros(3)), gtsam.imuBias.ConstantBias()
        up, covariance = rotation.unrotate(np.array([0.0, 0.0, 1.0])), np.eye(6)
        covariance[:3, :3] = 0.1**2 * np.eye(3) + YAW_SIGMA**2 * np.outer(up, up)
        self.graph.addPriorPose3(X(0), pose, noiseModel.Gaussian.Covariance(covariance))
        self.graph.addPriorVector(V(0), np.zeros(3), noiseModel.Isotropic.Sigma(3, 1.0))
        self.graph.addPriorConstantBias(B(0), self.bias, sigmas(*[0.3] * 3, *[0.01] * 3))
        self.insert()

    def insert(self):
        for key, value in ((X, self.state.pose()), (V, self.state.velocity()), (B, self.bias)):
            self.values.insert(key(self.k), value)

    def predict(self, dt):
        k, summed = self.k, gtsam.PreintegratedImuMeasurements(self.params, self.bias)
        for values, span in held(self.data.imu, self.t, self.t + dt):
            summed.integrateMeasurement(values[:3], values[3:], span)
        self.state, root = summed.predict(self.state, self.bias), max(dt, 0.01) ** 0.5
        self.insert()
        self.graph.add(gtsam.ImuFactor(X(k - 1), V(k - 1), X(k), V(k), B(k - 1), summed))
        walk = sigmas(*[3e-3 * root] * 3, *[3e-4 * root] * 3)
        self.graph.add(gtsam.BetweenFactorConstantBias(B(k - 1), B(k), gtsam.imuBias.ConstantBias(), walk))

    def tags(self):
        return np.array([self.state.pose().transformFrom(mount.translation()) for mount in self.mounts])

    def range_factor(self, anchor, tag, value, noise):
        return gtsam.RangeFactorWithTransform3D(X(self.k), anchor, value, noise, self.mounts[tag])

    def read(self):
        pose = self.smoother.calculateEstimatePose3(X(self.k))
        self.state = gtsam.NavState(pose, self.smoother.calculateEstimateVector(V(self.k)))
        self.bias = self.smoother.calculateEstimateConstantBias(B(self.k))
        return pose.transformFrom(self.imu_T_body.translation())


def localize(data: Recording, settings: Settings, ranges_only: bool) -> tuple[list[tuple], dict[str, int]]:
    """The track, and how often the smoother started and failed."""
    model = ConstantVelocity
    if not ranges_only:
        model = Inertial if data.imu is not None else Odometry if data.odom is not None else model
    t, track, counts = data.t, [], {"starts": 0, "solver_failures": 0}
    running, misses, started = [], deque(), t[0]
    ends = np.append(np.flatnonzero(np.diff(np.floor(t * 10))) + 1, len(t))
    for begin, end in zip(np.append(0, ends), ends):
        now = t[end - 1]
        if end < START_RANGES or now < t[0] + START_S:
            continue
        stepped = []
        for smoother in running if now - t[begin - 1] < GAP_S else ():
            try:
                stepped.append((smoother, smoother.step(slice(begin, end))))
            except (RuntimeError, IndexError, ValueError):  # an indeterminate system or a failed marginalization
                counts["solver_failures"] += 1
        stepped.sort(key=lambda pair: pair[0].cost)
        running = [smoother for smoother, _ in stepped if smoother.cost < stepped[0][0].cost + YAW_MARGIN]
        if now - started > YAW_TRIAL_S:
            del running[1:]
        if running:
            misses.append((now, np.mean(np.abs(stepped[0][1]) > settings.lost)))
            while misses[0][0] < now - LOST_S:
                misses.popleft()
            if now - started > LOST_S and sum(share for _, share in misses) > len(misses) / 2:
                running = []
        if not running:
            recent = slice(min(end - START_RANGES, np.searchsorted(t, now - START_S)), end)
            position = multilaterate(data.anchors[data.anchor[recent]], data.range[recent])
            running, started = [model(data, settings, now, position, yaw) for yaw in model.yaws], now
            counts["starts"] += 1
            misses.clear()
        track.append((now, *running[0].position, 0.0)[:4])
    return track, counts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("track", type=Path)
    parser.add_argument("--ranges-only", action="store_true", help="ignore the IMU and the odometry")
    for field in fields(Settings):
        parser.add_argument("--" + field.name.replace("_", "-"), type=type(field.default), default=field.default)
    args = parser.parse_args()
    settings = Settings(**{field.name: getattr(args, field.name) for field in fields(Settings)})
    track, counts = localize(Recording(args.recording), settings, args.ranges_only)
    with args.track.open("w", newline="") as file:
        csv.writer(file).writerows([("t", "x", "y", "z"), *track])
    print(*(f"{name} {count}" for name, count in counts.items()))


if __name__ == "__main__":
    main()
