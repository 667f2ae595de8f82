"""The localization node as a watcher beside a running AMCL or SLAM, which keeps map → odom."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from nlos_localization.ros.launch_plans import watch_arguments

HERE = Path(__file__).parent


def actions(context):
    arguments = watch_arguments(*(LaunchConfiguration(name).perform(context) for name in ("params_file", "pose_topic")))
    localization = PythonLaunchDescriptionSource(str(HERE / "localization.launch.py"))
    return [IncludeLaunchDescription(localization, launch_arguments=arguments.items())]


def generate_launch_description():
    """The other arguments of localization.launch.py pass through."""
    own_params = str(HERE.parent / "config" / "watch.yaml")
    return LaunchDescription(
        [
            DeclareLaunchArgument("params_file", default_value=own_params, description="The watcher's parameters"),
            DeclareLaunchArgument("pose_topic", default_value="", description="Its poses; by default amcl_pose"),
            DeclareLaunchArgument("correct", default_value="", description="true: set it right through initialpose"),
            OpaqueFunction(function=actions),
        ]
    )
