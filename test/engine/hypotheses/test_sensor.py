import math

import pytest
from engine.hypotheses.scene import CONSTANTS, ELSEWHERE, NEARBY, NOW, context, hypothesis, odds

from nlos_localization.engine.hypotheses.doubts.sensor import RecoveryDoubt, SensorDoubt
from nlos_localization.engine.hypotheses.hypothesis import IMU, ODOM, Assumptions


def test_sensors_are_not_doubted_while_the_ranges_fit():
    assert list(SensorDoubt().propose(context(hypothesis(on_wheels=True), sensors=[ODOM, IMU]))) == []


@pytest.mark.parametrize(("sensors", "blamed"), [([ODOM, IMU], ODOM), ([IMU], IMU)])
def test_where_they_do_not_the_sensor_that_drives_the_motion_is(sensors, blamed):
    (rival,) = SensorDoubt().propose(context(hypothesis(), tag=ELSEWHERE, sensors=sensors))
    assert rival.assumes.ignored == {blamed} and rival.position == pytest.approx(ELSEWHERE, abs=0.05)


def test_the_rival_pays_the_faults_rate_as_well_as_for_its_place():
    scene = context(leader := hypothesis(), tag=NEARBY, sensors=[IMU], confirmed=NOW - 4.0)
    (rival,) = SensorDoubt().propose(scene)
    expected = 4.0 * CONSTANTS.imu_fault_rate * math.exp(max(map(scene.log_odds_of, scene.fixes)))
    assert odds(rival, leader) == pytest.approx(expected)


def test_the_rival_forgets_the_offsets_that_took_in_the_sensors_error():
    leader = hypothesis(on_wheels=True)
    leader.state.mean[leader.state.memory.offset] = -0.1
    (rival,) = SensorDoubt().propose(context(leader, tag=ELSEWHERE, sensors=[ODOM]))
    assert rival.state.mean[rival.state.memory.offset] == 0.0


def test_an_ignored_sensor_is_tried_again_with_the_heading_and_without():
    leader = hypothesis(yaw=0.0, assumes=Assumptions(frozenset({ODOM})))
    kept, free = RecoveryDoubt().propose(context(leader, sensors=[ODOM]))
    assert kept.assumes == free.assumes == Assumptions() and odds(kept, leader) == pytest.approx(CONSTANTS.recovered)
    assert kept.state.kinematics.heading_known and not free.state.kinematics.heading_known
    assert list(RecoveryDoubt().propose(context(leader, tag=ELSEWHERE, sensors=[ODOM]))) == []
