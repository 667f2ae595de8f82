"""Plays a ROS 2 bag through the live node, on simulated time, and ends when the bag does."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription
from nlos_localization.ros.launch_plans import player_command
from nlos_localization.ros.launching import required


def actions(context):
    # What can refuse comes first: launch then ends without stopping what it has begun to start.
    command = player_command(*(LaunchConfiguration(name).perform(context) for name in ("bag", "rate", "loop")))
    localization = PythonLaunchDescriptionSource(str(Path(__file__).with_name("localization.launch.py")))
    on_exit = required("ros2 bag play", then=Shutdown(reason="the bag has ended"))
    return [
        IncludeLaunchDescription(localization, launch_arguments=[("use_sim_time", "true")]),
        ExecuteProcess(cmd=command, output="screen", on_exit=on_exit),
    ]


def generate_launch_description():
    """The arguments of localization.launch.py pass through."""
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="The bag's folder, or its .mcap or .db3 file"),
            DeclareLaunchArgument("rate", default_value="1.0", description="Times real time"),
            DeclareLaunchArgument("loop", default_value="false", description="true: play it again and again"),
            OpaqueFunction(function=actions),
        ]
    )
