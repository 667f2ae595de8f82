"""The node with the map topic, and learning a site map."""

from dataclasses import replace

import pytest
from nav_msgs.msg import OccupancyGrid
from ros.robot import Player, open_hall, parameters
from std_srvs.srv import Trigger

from nlos_localization.io.site_map import read_site_map
from nlos_localization.ros.outputs import LATCHED
from nlos_localization.ros.simulator_node import grid_message

SAVE = "nlos_localization/save_site_map"


def test_the_latched_map_is_taken_and_so_is_each_later_one(start, probe):
    simulator = open_hall()
    plan, maps = simulator.floor_plan, probe.create_publisher(OccupancyGrid, "map", LATCHED)
    maps.publish(grid_message(replace(plan, origin=(500.0, 0.0, 0.0))))
    start("localization_node", parameters(simulator))
    probe.until(lambda: "floor_plan_misfit" in probe.problems("filter"), "the misfit")
    maps.publish(grid_message(plan))
    probe.until(lambda: "floor_plan_misfit" not in probe.problems("filter"), "the new plan")
    maps.publish(grid_message(plan, "elsewhere"))
    probe.until(lambda: "bad_floor_plan" in probe.problems("filter"), "the refusal")
    assert "site_map.learn" in probe.call(Trigger, SAVE).message


def test_a_patch_on_map_updates_is_taken_if_it_fits(start, probe):
    Update = pytest.importorskip("map_msgs.msg").OccupancyGridUpdate
    simulator, maps = open_hall(), probe.create_publisher(OccupancyGrid, "map", LATCHED)
    maps.publish(grid_message(simulator.floor_plan))
    start("localization_node", parameters(simulator))
    patches = probe.connect(Update, "map_updates")
    for x, is_refused in ((1_000_000, True), (3, False)):
        probe.until(
            lambda is_refused=is_refused: ("bad_floor_plan" in probe.problems("filter")) == is_refused,
            f"the verdict on a patch at {x}",
            meanwhile=lambda x=x: patches.publish(Update(x=x, width=2, height=1, data=[100, 100])),
        )


def test_it_learns_and_saves_on_request_and_at_shutdown(start, probe, tmp_path):
    simulator, file = open_hall(imu_rate=0.0, range_rate=5.0), tmp_path / "site"
    node = start("localization_node", parameters(simulator, site_map_file=str(file), **{"site_map.learn": True}))
    player = Player(probe)
    assert not probe.call(Trigger, SAVE).success and not file.exists()
    player.play(simulator, 25.0, batch=0.25)
    assert probe.call(Trigger, SAVE).success
    size = read_site_map(file).size
    player.play(simulator, 10.0, batch=0.25)
    assert node.stop() == 0 and read_site_map(file).size > size > 100


def test_another_sites_map_ends_the_node_with_the_cause(start, tmp_path):
    (tmp_path / "site").write_text("not one")
    node = start("localization_node", parameters(open_hall(), site_map_file=str(tmp_path / "site")))
    assert node.wait() == 2 and "is not a site map" in node.output
