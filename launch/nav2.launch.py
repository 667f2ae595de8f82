"""nav2 with this localizer in AMCL's place: the node and map_server under one lifecycle manager, and the navigation."""

from importlib.util import find_spec
from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace, SetParameter, SetRemap

from launch import LaunchDescription
from nlos_localization.ros.launch_plans import (
    GATE_ARGUMENTS,
    absolute_namespace,
    gate_parameters,
    map_file,
    nav2_parameters,
    nav2_remappings,
)
from nlos_localization.ros.launching import RESPAWN_DELAY, existing_file, required, switch

HERE = Path(__file__).parent
TRANSFORM_TOLERANCE, BOND_TIMEOUT = 1.0, 4.0  # s, as for AMCL: a shorter stall of the node loses no goal
SWITCH = ["true", "false", "True", "False"]


def nav2_bringup():
    try:
        return Path(get_package_share_directory("nav2_bringup"))
    except PackageNotFoundError:
        raise FileNotFoundError("nav2 is not installed: sudo apt install ros-$ROS_DISTRO-nav2-bringup") from None


def include(file, **arguments):
    return IncludeLaunchDescription(PythonLaunchDescriptionSource(str(file)), launch_arguments=arguments.items())


def actions(context):
    def given(name):
        return LaunchConfiguration(name).perform(context)

    bringup, floor_plan = nav2_bringup(), map_file(given("map"), given("site"))
    nav2_params = existing_file("nav2_params_file", given("nav2_params_file") or bringup / "params/nav2_params.yaml")
    nav2_params = nav2_parameters(nav2_params, Path(launch_config.log_dir))
    namespace = absolute_namespace(given("namespace"))
    use_sim_time, autostart, hold = (switch(name, given(name)) for name in ("use_sim_time", "autostart", "hold"))
    common = {"namespace": namespace, "output": "screen"}
    gate = Node(
        package="nlos_localization",
        executable="gate_node",
        name="nlos_gate",
        parameters=[{"use_sim_time": use_sim_time, **gate_parameters({name: given(name) for name in GATE_ARGUMENTS})}],
        respawn=True,  # without it no command reaches the base
        respawn_delay=RESPAWN_DELAY,
        on_exit=required("the gate node", respawns=True),
        **common,
    )
    return [
        # Each in a group, as both files have arguments named params_file and autostart.
        GroupAction(
            [
                # params_file goes before these.
                SetParameter("transform_tolerance", TRANSFORM_TOLERANCE),
                SetParameter("amcl_names", True),
                include(HERE / "localization.launch.py", autostart="false"),
            ]
        ),
        *([gate] if hold else []),
        Node(
            package="nav2_map_server",
            executable="map_server",
            name="map_server",
            parameters=[{"yaml_filename": floor_plan, "use_sim_time": use_sim_time}],
            **common,
        ),
        Node(
            package="nav2_lifecycle_manager",
            executable="lifecycle_manager",
            name="lifecycle_manager_localization",  # the name that RViz's panel looks for
            parameters=[
                {
                    "node_names": ["map_server", "nlos_localization"],
                    "bond_timeout": BOND_TIMEOUT if find_spec("bond") else 0.0,
                    "autostart": autostart,
                    "use_sim_time": use_sim_time,
                }
            ],
            **common,
        ),
        GroupAction(
            [
                *([PushRosNamespace(namespace)] if namespace else []),
                *(SetRemap(*rule) for rule in nav2_remappings(namespace, hold)),
                include(bringup / "launch" / "navigation_launch.py", namespace=namespace, params_file=nav2_params),
            ]
        ),
    ]


def generate_launch_description():
    own_params = str(HERE.parent / "config" / "nav2.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("site", default_value="", description="The folder of a commissioned site"),
            DeclareLaunchArgument("map", default_value="", description="The map's YAML file; by default the site's"),
            DeclareLaunchArgument("anchors", default_value="", description="The anchors' file, in the map's frame"),
            DeclareLaunchArgument("params_file", default_value=own_params, description="The localizer's parameters"),
            DeclareLaunchArgument("nav2_params_file", default_value="", description="By default nav2's own"),
            DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace"),
            DeclareLaunchArgument("filter", default_value="", description="The filter's name; link_state by default"),
            DeclareLaunchArgument("range_topic", default_value="", description="By default uwb/range"),
            DeclareLaunchArgument("port", default_value="", description="A radio to read directly"),
            DeclareLaunchArgument("use_sim_time", default_value="false", choices=SWITCH, description="Follow /clock"),
            DeclareLaunchArgument("autostart", default_value="true", choices=SWITCH, description="Activate all nodes"),
            DeclareLaunchArgument("respawn", default_value="false", description="Restart the localizer if it ends"),
            DeclareLaunchArgument("hold", default_value="false", description="Hold the robot while it is not trusted"),
            DeclareLaunchArgument("creep_speed", default_value="", description="m/s, while it drives to regain trust"),
            DeclareLaunchArgument("creep_distance", default_value="", description="m that it may drive for that"),
            DeclareLaunchArgument("trust_timeout", default_value="", description="s for which trust may be silent"),
            OpaqueFunction(function=actions),
        ]
    )
