"""Peer: FilterPy's extended Kalman filter, constant velocity, one scalar update for each range.

    python -m benchmarks.peers.filterpy_ekf RECORDING TRACK            (peer filterpy_ekf)
    python -m benchmarks.peers.filterpy_ekf RECORDING TRACK --gated    (peer filterpy_gated)

Ignores the IMU, the odometry and the lever arms. Needs numpy, scipy, pyyaml and filterpy.
"""

from __future__ import annotations

import argparse
import csv
from collections import deque
from pathlib import Path

import numpy as np
import yaml
from filterpy.kalman import ExtendedKalmanFilter

from benchmarks.peers.start import START_RANGES, START_S, multilaterate

# One setting for all recordings, from a grid search on those of docs/benchmarks.md.
PLAIN = {"accel": 0.3, "sigma": 0.3, "gate": np.inf, "patience": np.inf}
GATED = {"accel": 0.5, "sigma": 0.22, "gate": 2.7, "patience": 1.0}
LOST_SHARE = 0.5  # start again when more than this share is rejected over `patience` seconds


def load(recording: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Time, anchor position and range of each measurement; projected onto z = 0 in 2D."""
    params = yaml.safe_load((recording / "params.yaml").read_text())["/**"]["ros__parameters"]
    with (recording / "anchors.csv").open() as file:
        places = {row["id"]: [float(row[c]) for c in "xyz"] for row in csv.DictReader(file)}
    with (recording / "ranges.csv").open() as file:
        rows = [(float(row["t"]), *places[row["anchor"]], float(row["range"])) for row in csv.DictReader(file)]
    table = np.array(rows)
    t, anchors, ranges = table[:, 0], table[:, 1:4], table[:, 4]
    if params["two_d_mode"]:
        return t, anchors[:, :2], np.sqrt(np.maximum(ranges**2 - anchors[:, 2] ** 2, 0))
    return t, anchors, ranges


def localize(recording: Path, accel: float, sigma: float, gate: float, patience: float) -> list[tuple]:
    t, anchors, ranges = load(recording)
    n = anchors.shape[1]
    ekf = ExtendedKalmanFilter(dim_x=2 * n, dim_z=1)
    ekf.R = np.array([[sigma**2]])
    identity, shift = np.eye(2 * n), np.eye(2 * n, k=n)
    blocks = ([[1 / 3, 0], [0, 0]], [[0, 1 / 2], [1 / 2, 0]], [[0, 0], [0, 1]])
    q3, q2, q1 = (accel**2 * np.kron(block, np.eye(n)) for block in blocks)
    jacobian = np.zeros((1, 2 * n))
    track, rejections, started, oldest = [], deque(), None, 0

    for i in range(max(START_RANGES, np.searchsorted(t, t[0] + START_S)), len(t)):
        while t[oldest] < t[i] - patience:
            oldest += 1
        while rejections and rejections[0] < oldest:
            rejections.popleft()
        if started is None or (t[i] - started > patience and len(rejections) > LOST_SHARE * (i - oldest) > 1):
            recent = slice(min(i - START_RANGES, np.searchsorted(t, t[i] - START_S)), i)
            ekf.x = np.append(multilaterate(anchors[recent], ranges[recent]), np.zeros(n))[:, None]
            ekf.P, started = identity.copy(), t[i]
            rejections.clear()
        elif (dt := t[i] - t[i - 1]) > 0:
            ekf.F, ekf.Q = identity + dt * shift, dt**3 * q3 + dt**2 * q2 + dt * q1
            ekf.predict()

        offset = ekf.x[:n, 0] - anchors[i]
        expected = max(np.sqrt(offset @ offset), 1e-9)
        jacobian[0, :n] = offset / expected
        if gate < np.inf and (ranges[i] - expected) ** 2 > gate * (jacobian[0] @ ekf.P @ jacobian[0] + sigma**2):
            rejections.append(i)
        else:
            ekf.update(np.array([[ranges[i]]]), lambda x: jacobian, lambda x, r=expected: np.array([[r]]))

        if i + 1 == len(t) or np.floor(t[i + 1] * 10) > np.floor(t[i] * 10):
            x, cov = ekf.x[:, 0], ekf.P
            track.append((t[i], x[0], x[1], x[2] if n == 3 else 0.0, cov[0, 0], cov[0, 1], cov[1, 1]))
    return track


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("track", type=Path)
    parser.add_argument("--gated", action="store_true", help="chi-square gate, and a new start when lost")
    parser.add_argument("--accel", type=float, help="white acceleration noise, m/s^2/sqrt(Hz)")
    parser.add_argument("--sigma", type=float, help="range noise, m")
    parser.add_argument("--gate", type=float, help="chi-square threshold")
    parser.add_argument("--patience", type=float, help="seconds of rejection before a new start")
    args = parser.parse_args()
    defaults = GATED if args.gated else PLAIN
    track = localize(args.recording, **{name: getattr(args, name) or value for name, value in defaults.items()})
    with args.track.open("w", newline="") as file:
        csv.writer(file).writerows([("t", "x", "y", "z", "cov_xx", "cov_xy", "cov_yy"), *track])


if __name__ == "__main__":
    main()
