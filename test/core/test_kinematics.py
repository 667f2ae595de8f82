"""Derivatives, against central differences."""

import numpy as np
import pytest

from nlos_localization.core.blocks import DELAY, MOTION_SIZE
from nlos_localization.core.kinematics import CONSTANT_VELOCITY, INERTIAL, WHEEL_ODOMETRY, Kinematics

ARM, ANCHOR, AHEAD = (0.4, -0.2, 0.3), (6.0, -4.0, 2.5), 0.03
MEAN = np.zeros(MOTION_SIZE)
MEAN[: DELAY + 1] = 1.0, 2.0, 0.5, 1.5, -0.8, 0.3, 0.6, 0.8, 0.02
each_model = pytest.mark.parametrize("model", [CONSTANT_VELOCITY, INERTIAL, WHEEL_ODOMETRY])


def derivative(function):
    nudges = 1e-6 * np.eye(MOTION_SIZE)
    return np.array([(function(MEAN + nudge) - function(MEAN - nudge)) / 2e-6 for nudge in nudges]).T


@each_model
def test_of_a_range(model):
    kinematics = Kinematics(model, {"tag": ARM})
    _, jacobian = kinematics.predict_range(MEAN, "tag", AHEAD, ANCHOR)
    numeric = derivative(lambda mean: kinematics.predict_range(mean, "tag", AHEAD, ANCHOR)[0])
    assert np.pad(jacobian, (0, MOTION_SIZE - len(jacobian))) == pytest.approx(numeric, abs=1e-6)
    assert (abs(numeric[DELAY]) > 1.0) == (model != CONSTANT_VELOCITY)


@each_model
def test_of_a_point_on_a_turning_body(model):
    kinematics = Kinematics(model, {"tag": ARM}, rate=(0.0, 0.0, 0.7))
    point, jacobian = kinematics.point(MEAN, ARM, AHEAD)
    assert jacobian == pytest.approx(derivative(lambda mean: kinematics.point(mean, ARM, AHEAD)[0]), abs=1e-6)
    assert np.linalg.norm(point[:3] - ANCHOR) == pytest.approx(kinematics.predict_range(MEAN, "tag", AHEAD, ANCHOR)[0])


def test_of_a_range_by_the_delay_on_a_turning_and_accelerating_body():
    kinematics = Kinematics(INERTIAL, {"tag": ARM}, rate=(0.0, 0.0, 2.0), acceleration=(3.0, -2.0, 1.0))
    _, jacobian = kinematics.predict_range(MEAN, "tag", AHEAD, ANCHOR)
    numeric = derivative(lambda mean: kinematics.predict_range(mean, "tag", AHEAD, ANCHOR)[0])
    assert jacobian[DELAY] == pytest.approx(numeric[DELAY], abs=1e-6)
