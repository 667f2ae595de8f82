"""The decentralized filter: the fusion node, and a node for each of the clusters that params_file lists."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from nlos_localization.decentralized.network import Network
from nlos_localization.io.anchors import anchors_from_settings
from nlos_localization.io.parameters import load_settings
from nlos_localization.io.paths import expanded
from nlos_localization.ros.launch_plans import parameter_files
from nlos_localization.ros.launching import required, switch, tolerated


def nodes(context):
    def given(name):
        return LaunchConfiguration(name).perform(context)

    files = parameter_files(given("params_file"), given("site"), Path(launch_config.log_dir))
    overrides = {"anchors_file": str(expanded(given("anchors")).absolute())} if given("anchors") else {}
    overrides |= {"driver.topic": given("range_topic")} if given("range_topic") else {}
    settings = load_settings([Path(file) for file in files], overrides)
    known = ["fusion", *map(str, Network(anchors_from_settings(settings), settings).clusters)]
    chosen = [name.strip() for name in given("nodes").split(",") if name] or known
    if unknown := [name for name in chosen if name not in known]:
        raise ValueError(f"nodes: '{unknown[0]}' is none of {', '.join(known)}")
    overrides |= {"use_sim_time": switch("use_sim_time", given("use_sim_time"))} if given("use_sim_time") else {}

    def node(executable, name, **own):
        return Node(
            package="nlos_localization",
            executable=executable,
            name=name,
            namespace=given("namespace"),
            parameters=[source for source in (*files, overrides | own) if source],
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            # The others can do without one cluster.
            on_exit=required(name) if executable == "fusion_node" else None,
        )

    started = [
        node("fusion_node", "nlos_fusion")
        if name == "fusion"
        else node("cluster_node", f"nlos_cluster_{name}", cluster=int(name))
        for name in dict.fromkeys(chosen)
    ]
    return [RegisterEventHandler(OnProcessExit(on_exit=tolerated(len(started)))), *started]


def generate_launch_description():
    example = str(Path(__file__).parents[1] / "config" / "decentralized.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=example, description="The same on every computer"),
            DeclareLaunchArgument(
                "nodes", default_value="", description="Those to start here, as fusion,1,2; else all"
            ),
            DeclareLaunchArgument("site", default_value="", description="The folder of a commissioned site"),
            DeclareLaunchArgument("anchors", default_value="", description="CSV or YAML file of the anchors"),
            DeclareLaunchArgument("range_topic", default_value="", description="By default uwb/range"),
            DeclareLaunchArgument("namespace", default_value="", description="One for each tag that is followed"),
            DeclareLaunchArgument("use_sim_time", default_value="", description="true: follow /clock"),
            OpaqueFunction(function=nodes),
        ]
    )
