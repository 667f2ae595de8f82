"""Sensors from other packages, in the node."""

import math
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point, PointStamped
from nav_msgs.msg import Odometry
from ros.robot import Player, errors, open_hall, parameters, positions, stamps
from sensor_msgs.msg import FluidPressure, Range

from nlos_localization.io.messages import seconds

BEARINGS = Path(__file__).resolve().parents[2] / "measurements/bearing_sensor.py"


def true_position(simulator, message):
    return simulator.truth([seconds(message.header.stamp) - 1000.0]).position[0]


def test_the_manuals_barometer_is_followed(barometer, start, probe):
    """It reads a climb of 0.5 m that the drone does not make, so only the barometer can have moved the pose."""
    simulator = open_hall(robot="drone")
    start("localization_node", parameters(simulator, **{"barometer.topic": "pressure", "barometer.stddev": 0.01}))

    def with_pressure(message):
        if message.header.frame_id != "A1":
            return None
        height = true_position(simulator, message)[2] + 350.0 + np.interp(simulator.time, (2.0, 4.0), (0.0, 0.5))
        return [message, FluidPressure(header=message.header, fluid_pressure=101_325.0 * math.exp(-height / 8434.0))]

    player = Player(probe, {Range: "uwb/range", FluidPressure: "pressure"})
    player.play(simulator, 4.0, with_pressure)
    values = player.final_values("input barometer")
    assert int(values["received"]) > 30 and values["dropped"] == "0"
    too_high = positions(player.poses)[:, 2] - simulator.truth(stamps(player.poses) - 1000.0).position[:, 2]
    assert too_high[-1] - np.interp(1002.0, stamps(player.poses), too_high) > 0.25


def test_a_sensor_with_a_topic_for_each_anchor_locates_without_ranges(install_sensor, start, probe):
    install_sensor("bearing", "bearing_sensor:BearingSensor", BEARINGS.read_text(encoding="utf-8"))
    simulator = open_hall()
    start("localization_node", parameters(simulator, **{"bearing.topic": "bearing/{anchor}"}))
    names = list(simulator.anchors)[:3]
    for name in names:
        probe.create_publisher(PointStamped, f"bearing/{name}", 1)  # so that the node finds all three at once
    topics = {name: probe.connect(PointStamped, f"bearing/{name}") for name in names}

    def as_bearing(message):
        if (name := message.header.frame_id) in topics:
            x, y, _ = true_position(simulator, message) - simulator.anchors[name]
            point = Point(x=math.atan2(y, x), y=1.0 / math.hypot(x, y))
            topics[name].publish(PointStamped(header=message.header, point=point))

    player = Player(probe, {Odometry: "odom"})
    topics[names[0]].publish(PointStamped())  # the sensor divides by its zero
    player.play(simulator, 4.0, as_bearing)
    assert errors(player.poses[-5:], simulator).max() < 0.3
    values = player.final_values("input bearing")
    assert values["dropped.unreadable"] == "1" and probe.problems("input range") == []
