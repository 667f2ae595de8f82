"""A simulated robot among walls and people, and the localization node that follows it."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription
from nlos_localization.ros.launching import number, required, switch

HERE = Path(__file__).parent


def actions(context):
    given = {
        name: LaunchConfiguration(name).perform(context) for name in ("robot", "seed", "params_file", "anchors", "site")
    }
    config = HERE.parent / "config"
    arguments = {
        "params_file": given["params_file"] or str(config / f"demo_{given['robot']}.yaml"),
        "anchors": given["anchors"] or ("" if given["site"] else str(config / "demo_anchors.csv")),
        "use_sim_time": LaunchConfiguration("use_sim_time"),
    }
    own_clock = switch("use_sim_time", arguments["use_sim_time"].perform(context))
    return [
        IncludeLaunchDescription(
            PythonLaunchDescriptionSource(str(HERE / "localization.launch.py")), launch_arguments=arguments.items()
        ),
        Node(
            package="nlos_localization",
            executable="simulator_node",
            namespace=LaunchConfiguration("namespace"),
            parameters=[
                {
                    "robot": given["robot"],
                    "seed": number("seed", given["seed"], int, 0),
                    "publish_clock": own_clock,
                    "publish_map": True,
                }
            ],
            remappings=[("/tf", "tf")],
            additional_env={"OPENBLAS_NUM_THREADS": "1"},
            output="screen",
            on_exit=required("the simulator"),
        ),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "robot", default_value="ground", choices=["ground", "drone"], description="The robot"
            ),
            DeclareLaunchArgument("seed", default_value="0", description="Decides the start, the people and the noise"),
            DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace"),
            DeclareLaunchArgument("params_file", default_value="", description="By default config/demo_<robot>.yaml"),
            DeclareLaunchArgument("site", default_value="", description="The folder of a commissioned site"),
            DeclareLaunchArgument("anchors", default_value="", description="By default config/demo_anchors.csv"),
            DeclareLaunchArgument("filter", default_value="", description="The filter's name; link_state by default"),
            DeclareLaunchArgument(
                "use_sim_time", default_value="false", description="true: the simulator sends /clock"
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="true: also start RViz"),
            OpaqueFunction(function=actions),
        ]
    )
