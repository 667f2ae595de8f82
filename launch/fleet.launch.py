"""A localization node for each robot that params_file has a section for, under that robot's namespace."""

from pathlib import Path

from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    RegisterEventHandler,
)
from launch.event_handlers import OnProcessExit
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from nlos_localization.io.paths import expanded
from nlos_localization.ros.launch_plans import fleet_robots
from nlos_localization.ros.launching import switch, tolerated

HERE = Path(__file__).parent


def actions(context):
    file = expanded(LaunchConfiguration("params_file").perform(context))
    robots = fleet_robots(file, LaunchConfiguration("robots").perform(context))
    respawn = switch("respawn", LaunchConfiguration("respawn").perform(context))
    # One robot's failure must not stop the others.
    one_robot = str(HERE / "localization.launch.py")
    return [
        *([] if respawn else [RegisterEventHandler(OnProcessExit(on_exit=tolerated(len(robots))))]),
        *(
            GroupAction(
                [
                    IncludeLaunchDescription(
                        PythonLaunchDescriptionSource(one_robot),
                        launch_arguments=[("namespace", robot), ("required", "false")],
                    )
                ]
            )
            for robot in robots
        ),
    ]


def generate_launch_description():
    example = str(HERE.parent / "config" / "fleet.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=example, description="With a section for each robot"),
            DeclareLaunchArgument(
                "robots", default_value="", description="Those to start, with commas; by default all"
            ),
            DeclareLaunchArgument("site", default_value="", description="The folder of a commissioned site"),
            DeclareLaunchArgument("anchors", default_value="", description="CSV or YAML file of the anchors"),
            DeclareLaunchArgument("filter", default_value="", description="The filter's name; link_state by default"),
            DeclareLaunchArgument("range_topic", default_value="", description="The shared topic, as an absolute name"),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="true: follow /clock"),
            DeclareLaunchArgument("respawn", default_value="false", description="true: restart a node that ends"),
            OpaqueFunction(function=actions),
        ]
    )
