import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from nlos_localization import Imu, InputError, Odometry, OdometryPose, Range, Settings
from nlos_localization.simulation.propagation import Walls
from nlos_localization.simulation.simulator import Simulator, joined
from nlos_localization.simulation.site import OPEN_HALL, WORKSHOP


def of_kind(step, kind):
    return [measurement for measurement in step.measurements if isinstance(measurement, kind)]


def range_errors(simulator, ranges):
    truth = simulator.truth([r.t for r in ranges])
    tags = truth.position + Rotation.from_quat(truth.orientation).apply([simulator.tags[r.tag] for r in ranges])
    return [r.range for r in ranges] - np.linalg.norm(tags - [simulator.anchors[r.anchor] for r in ranges], axis=1)


def drive_about(simulator, duration):
    for t in np.arange(0, duration, 0.25):
        simulator.drive(0.5 + 0.3 * np.sin(t), np.cos(2 * t))
        yield simulator.step(t + 0.25)


def test_a_seed_gives_one_run_however_it_is_stepped():
    whole, simulator = Simulator(seed=3).run(6), Simulator(seed=3)
    stepped = joined(simulator.step(t) for t in [0, 0.001, 0.013, 0.05, 0.02, 1, 1, 3.3333, 6])
    assert stepped.measurements == whole.measurements
    assert stepped.blocked == whole.blocked
    np.testing.assert_allclose(stepped.odom_poses, whole.odom_poses, atol=1e-12)
    np.testing.assert_array_equal(stepped.truth.position, whole.truth.position)
    assert Simulator(seed=4).run(6).measurements != whole.measurements


def test_poses_do_not_depend_on_the_steps_and_follow_the_truth_but_for_their_drift():
    options = {"robot": "drone", "pose_rate": 10}
    simulator = Simulator(**options)
    poses = of_kind(joined(simulator.step(t) for t in [0.013, 1, 3.3333, 15]), OdometryPose)
    whole = of_kind(Simulator(**options).run(15), OdometryPose)
    np.testing.assert_allclose([each.position for each in poses], [each.position for each in whole], atol=1e-9)
    truth = simulator.truth([poses[0].t, poses[-1].t])
    travel = Rotation.from_euler("z", -truth.yaw[0]).apply(truth.position[1] - truth.position[0])
    assert np.linalg.norm(travel) > 3.0 and 0.01 < np.linalg.norm(poses[-1].position - travel) < 0.5


def test_rates_and_order():
    step = Simulator(range_rate=5, imu_rate=40, odom_rate=7, site=OPEN_HALL).run(20)
    assert [len(of_kind(step, kind)) for kind in (Imu, Odometry)] == [800, 140]
    assert len(of_kind(step, Range)) == len(step.blocked) == pytest.approx(0.99 * 800, abs=8)
    assert np.all(np.diff([measurement.t for measurement in step.measurements]) >= 0)


def test_leaving_out_sensors_keeps_the_ranges():
    assert Simulator(imu_rate=0, odom_rate=0).run(3).measurements == of_kind(Simulator().run(3), Range)


@pytest.mark.parametrize("robot", ["ground", "drone", "driven"])
def test_the_truths_derivatives_agree(robot, monkeypatch):
    if robot == "driven":
        monkeypatch.setattr("nlos_localization.simulation.simulator.TRUTH_RATE", 500.0)
        truth = joined(drive_about(Simulator(start=(2, 2, 1)), 10)).truth
    else:
        truth = Simulator(robot=robot, seed=1).truth(np.arange(0, 250, 0.005))  # past the end of the speed profile
    for value, derivative in ((truth.position, truth.velocity), (truth.velocity, truth.acceleration)):
        np.testing.assert_allclose(cumulative_trapezoid(derivative, truth.t, axis=0), value[1:] - value[0], atol=1e-3)
    attitudes = Rotation.from_quat(truth.orientation)
    turn_rates = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec() / np.diff(truth.t)[:, None]
    np.testing.assert_allclose(turn_rates, (truth.angular_velocity[1:] + truth.angular_velocity[:-1]) / 2, atol=2e-3)


def test_the_imu_reads_the_true_motion_with_a_bias():
    simulator = Simulator(robot="drone", seed=2)
    samples = of_kind(simulator.run(20), Imu)
    truth = simulator.truth([sample.t for sample in samples])
    force = Rotation.from_quat(truth.orientation).inv().apply(truth.acceleration + (0, 0, 9.80665))
    errors = [(*s.acceleration, *s.angular_velocity) for s in samples] - np.hstack([force, truth.angular_velocity])
    np.testing.assert_allclose(errors.mean(axis=0)[:2], simulator.imu.bias[:2], atol=0.03)
    np.testing.assert_allclose(errors.mean(axis=0)[3:], simulator.imu.bias[3:], atol=0.002)
    np.testing.assert_allclose(errors.std(axis=0), [0.065] * 3 + [0.0065] * 3, rtol=0.3)


def test_a_driven_robot_obeys_and_its_wheels_drift():
    simulator = Simulator(start=(2, 3, np.pi / 2), seed=1)
    assert {(o.vx, o.wz) for o in of_kind(simulator.run(1), Odometry)} == {(0, 0)}
    simulator.drive(0.5, 0)
    step = simulator.run(16.16)  # the drive lags by 0.16 s
    assert simulator.truth().position[0] == pytest.approx([2, 11, 0], abs=1e-3)
    assert 0.02 < np.hypot(step.odom_poses[-1][0] - 8, step.odom_poses[-1][1]) < 1


@pytest.mark.parametrize("robot", ["ground", "drone"])
def test_a_tour_crosses_no_wall(robot):
    position = Simulator(robot=robot).truth(np.arange(0, 100, 0.1)).position
    assert not Walls(WORKSHOP.walls).direct(position[:-1], position[1:]).loss.any()
    assert np.ptp(position[:, 0]) > 12


def test_ranges_are_from_each_tags_place():
    simulator = Simulator(robot="drone", site=OPEN_HALL, tags={"a": (1, 0, 0), "b": (-0.5, 0.8, 0.3)})
    step = simulator.run(20)
    assert {r.tag for r in of_kind(step, Range)} == {"a", "b"}
    assert not any(step.blocked)
    assert np.percentile(np.abs(range_errors(simulator, of_kind(step, Range))), 75) < 0.2
    assert Settings(simulator.settings)["tags.b.position"] == (-0.5, 0.8, 0.3)


@pytest.fixture(scope="module")
def links():
    """Range error, power gap and label, over several seeds."""
    parts = []
    for seed in range(6):
        simulator = Simulator(seed=seed, imu_rate=0, odom_rate=0, range_rate=3)
        step = simulator.run(70)
        gaps = [r.rx_power - r.fp_power for r in step.measurements]
        parts.append((range_errors(simulator, step.measurements), gaps, step.blocked))
    return tuple(map(np.concatenate, zip(*parts)))


def test_blocked_links_read_long_and_weak(links):
    error, gap, blocked = links
    assert 0.3 < blocked.mean() < 0.5
    assert abs(np.median(error[~blocked])) < 0.08
    assert np.median(error[blocked]) > 0.25
    assert np.percentile(error[blocked], 95) > 2
    assert np.mean(gap[~blocked] > 6) < 0.3 < 0.6 < np.mean(gap[blocked] > 6)


@pytest.mark.parametrize("label", [False, True])
def test_errors_and_powers_are_like_measured_ones(links, shared, label):
    table = np.genfromtxt(shared / "ranging_errors/university.csv", delimiter=",", names=True)
    real, (error, gap, blocked) = table[table["nlos"] == label], links
    quartiles = np.percentile(real["range"] - real["true_range"], [25, 50, 75])
    assert np.percentile(error[blocked == label], [25, 50, 75]) == pytest.approx(quartiles, abs=0.25 if label else 0.05)
    assert np.median(gap[blocked == label]) == pytest.approx(np.median(real["rx_power"] - real["fp_power"]), abs=1.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"robot": "boat"}, "ground, drone"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"imu_rate": float("nan")}, "imu_rate must be a finite"),
        ({"imu": 1}, "unknown simulator option 'imu'"),
        ({"robot": "drone", "start": (0, 0, 0)}, "only the ground robot"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Simulator(**options)


def test_bad_commands_are_refused():
    with pytest.raises(InputError, match="tours its route"):
        Simulator().drive(1, 0)
    with pytest.raises(InputError, match="finite"):
        Simulator(start=(0, 0, 0)).drive(float("nan"), 0)
