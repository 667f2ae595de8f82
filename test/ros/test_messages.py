"""What single messages mean, on the way in and out."""

import math

import nav_msgs.msg
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from engine import rig
from scipy.spatial.transform import Rotation

from nlos_localization import Estimate, Localizer, Range, Settings
from nlos_localization.diagnostics.catalogue import problem
from nlos_localization.io.mountings import StaticFrames
from nlos_localization.ros.conversions import (
    odometry_message,
    set_quaternion,
    set_vector,
    to_stamp,
    transform_message,
)
from nlos_localization.ros.diagnostics import Reporter, diagnostic_entry, markers_message
from nlos_localization.ros.localization.motion_inputs import OdomInput
from nlos_localization.ros.polling import PolledClock


def about_z(angle):
    return Rotation.from_euler("z", angle).as_quat()


def test_the_poses_covariance_is_published_as_it_is_and_the_twists_in_the_body_frame():
    pose = np.diag([1.0, 2, 3, 4, 5, 6]) + 0.1
    twist = np.diag([0.1, 0.2, 0.3, 0.4, 0.5, 0.6])
    facing_y = Estimate(1.0, np.zeros(3), about_z(math.pi / 2), np.array([0, 2.0, 0]), np.zeros(3), pose, twist, True)
    message = odometry_message(facing_y, "map", "base_link")
    assert message.pose.covariance.reshape(6, 6) == pytest.approx(pose)
    assert message.twist.twist.linear.x == pytest.approx(2.0)
    assert message.twist.covariance.reshape(6, 6) == pytest.approx(np.diag([0.2, 0.1, 0.3, 0.4, 0.5, 0.6]))


def test_odometry_of_another_frame_is_moved_to_the_body(probe):
    """The body drives along the odom frame's x axis at 1 m/s and turns left at 0.5 rad/s. The sensor is 0.4 m ahead
    and 0.2 m to the left, so it moves 0.9 m/s forwards and 0.2 m/s to the left; and it faces left.
    """
    link = transform_message(0.0, "base_link", "sensor", (0.4, 0.2, 0.0), about_z(math.pi / 2))
    frames, clock = StaticFrames(), PolledClock(probe)
    frames.add(pytest.importorskip("tf2_msgs.msg").TFMessage(transforms=[link]))
    message = nav_msgs.msg.Odometry(child_frame_id="sensor")
    message.header.stamp = to_stamp(clock.now)
    set_vector(message.pose.pose.position, (5.4, 3.2, 0.0))
    set_quaternion(message.pose.pose.orientation, about_z(math.pi / 2))
    set_vector(message.twist.twist.linear, (0.2, -0.9, 0.0))
    set_vector(message.twist.twist.angular, (0.0, 0.0, 0.5))

    wheels = OdomInput(probe, Settings(), frames, clock)
    (inbox,) = wheels.inboxes
    wheels.read(message, clock.now, inbox)
    wheels.mount()
    (body,) = wheels.read(message, clock.now, inbox)

    assert (body.vx, body.vy, body.wz) == pytest.approx((1.0, 0.0, 0.5))
    assert wheels.pose.position == pytest.approx((5.0, 3.0, 0.0))
    assert Rotation.from_quat(wheels.pose.orientation).magnitude() == pytest.approx(0.0, abs=1e-9)


def test_an_anchor_heard_before_the_first_fix_is_shown_as_unknown_and_is_no_warning(probe):
    localizer = Localizer(rig.ANCHORS)
    localizer.add(Range(0.0, "A0", 5.0))
    status = localizer.status()
    reporter = Reporter(probe, Settings())
    entry = probe.until(lambda: probe.statuses.get("probe: anchor A0"), meanwhile=lambda: reporter.report(0.0, status))
    assert (entry.message, entry.level) == ("unknown", DiagnosticStatus.OK)
    colour = markers_message("map", rig.ANCHORS, status.anchors, None).markers[0].colors[0]
    assert colour.r == colour.g == colour.b


def test_an_error_begins_with_its_cause():
    problems = [problem("heading_unknown"), problem("blind", quiet=2.0)]
    assert diagnostic_entry("filter", "node", "Tracking", {}, problems).message.startswith("No range has been used")
    assert diagnostic_entry("filter", "node", "Tracking", {}, problems[:1]).message.startswith("Tracking. The heading")
