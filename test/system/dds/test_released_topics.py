"""The nodes still have the topics and services of the first release."""

import pytest
from ros.harness import ROOT
from system.interface import RELEASE_1, pinned

PINNED = pinned(RELEASE_1)["nodes"]
NODES = {
    "nlos_localization": ("localization_node", "demo_ground.yaml", {"anchors_file": "demo_anchors.csv"}),
    "nlos_simulator": ("simulator_node", None, {"start": [2.0, 2.5, 0.0], "publish_clock": True}),
    "nlos_fusion": ("fusion_node", "decentralized.yaml", {}),
    "nlos_cluster": ("cluster_node", "decentralized.yaml", {"cluster": 1}),
}


def start_nodes(start):
    for executable, file, parameters in NODES.values():
        start(executable, parameters, arguments=["--params-file", ROOT / "config" / file] if file else [])


def offered(probe, node):
    if node not in probe.get_node_names():
        return set()
    queries = {
        "publishes": probe.get_publisher_names_and_types_by_node,
        "subscribes": probe.get_subscriber_names_and_types_by_node,
        "serves": probe.get_service_names_and_types_by_node,
    }
    return {f"{role} {name} {types[0]}" for role, query in queries.items() for name, types in query(node, "/")}


def test_the_nodes_keep_their_names_topics_and_services(start, probe):
    pytest.importorskip("tf2_msgs")
    start_nodes(start)
    for node, released in PINNED.items():
        try:
            probe.until(lambda node=node, released=released: offered(probe, node) >= set(released))
        except AssertionError:
            pytest.fail(f"{node} no longer {sorted(set(released) - offered(probe, node))}")
