"""Plays a ROS 2 bag through the live node, on simulated time, and ends when the bag does."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, ExecuteProcess, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration

from launch import LaunchDescription

CLOCK_RATE = "200"  # Hz; unstamped ranges get their time from it
HEAD_START = "3"  # s between the bag's publishers appearing and its first message, for the node to find them


def actions(context):
    given = {name: LaunchConfiguration(name).perform(context) for name in ("bag", "rate", "loop")}
    bag = Path(given["bag"]).expanduser().absolute()
    if not bag.exists():
        raise FileNotFoundError(f"bag: there is nothing at {bag}")
    if bag.suffix == ".bag" and bag.is_file():
        raise ValueError(f"bag: ros2 bag cannot play the ROS 1 bag {bag}; nlos-localization run reads it")
    command = ["ros2", "bag", "play", str(bag), "--clock", CLOCK_RATE, "--rate", given["rate"], "--delay", HEAD_START]
    command += ["--disable-keyboard-controls", *(["--loop"] if given["loop"].lower() == "true" else [])]
    localization = PythonLaunchDescriptionSource(str(Path(__file__).with_name("localization.launch.py")))
    return [
        # First: if it refuses an argument, launch ends without stopping what it has begun to start.
        IncludeLaunchDescription(localization, launch_arguments=[("use_sim_time", "true")]),
        ExecuteProcess(cmd=command, output="screen", on_exit=Shutdown(reason="the bag has ended")),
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
