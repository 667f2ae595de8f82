"""The localization node. Arguments that are left empty take their value from params_file."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction
from launch.conditions import IfCondition
from launch.logging import launch_config
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, SetParameter
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from nlos_localization.ros.launch_plans import default_pose_file, overrides, parameter_files
from nlos_localization.ros.launching import RESPAWN_DELAY, required, switch

CONFIG = Path(__file__).parents[1] / "config"
EXAMPLES = CONFIG / "nav2.yaml", CONFIG / "watch.yaml"  # what the other launch files give for params_file by default
# So that a namespaced robot has its own TF tree, as nav2 has it.
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
# The arguments that go before params_file: the parameter, and what it is.
OVERRIDES = {
    "anchors": ("anchors_file", "CSV or YAML file of the anchors' positions"),
    "filter": ("filter", "The filter's name; link_state by default"),
    "range_topic": ("driver.topic", "The UWB driver's topic; uwb/range by default"),
    "port": ("driver.port", "A radio to read directly: a serial device, or a udp://, tcp:// or socket:// address"),
    "pose_topic": ("map_pose.topic", "Another localizer's poses in the map frame, such as amcl_pose"),
    "pose_mode": ("map_pose.mode", "fuse those poses, which is the default, or only watch them"),
    "correct": ("map_pose.correct", "true: set that localizer right through initialpose when it is lost"),
    "tf_mode": ("tf_mode", "The transform to send: map_to_odom, map_to_base_link or none"),
    "use_sim_time": ("use_sim_time", "true: take the time from /clock"),
    "autostart": ("autostart", "false: wait for a lifecycle manager"),
}


def nodes(context):
    given = {
        name: LaunchConfiguration(name).perform(context)
        for name in ("namespace", "params_file", "site", "rviz", "required", "respawn", *OVERRIDES)
    }
    files = parameter_files(given["params_file"], given["site"], Path(launch_config.log_dir), EXAMPLES)
    values = overrides({name: (parameter, given[name]) for name, (parameter, _) in OVERRIDES.items()})
    parameters = {name: ParameterValue(value, value_type=type(value)) for name, value in values.items()}
    respawn, is_required = (switch(name, given[name]) for name in ("respawn", "required"))
    localizer = Node(
        package="nlos_localization",
        executable="localization_node",
        name="nlos_localization",
        namespace=given["namespace"],
        parameters=[source for source in (*files, parameters) if source],
        remappings=OWN_TF,
        additional_env={"OPENBLAS_NUM_THREADS": "1"},  # on matrices this small, more threads only spin
        output="screen",
        respawn=respawn,
        respawn_delay=RESPAWN_DELAY,
        on_exit=required("the localization node", respawns=respawn) if is_required else None,
    )
    # Set in this way, it is a default that params_file can override.
    pose_file = [SetParameter("saved_pose_file", default_pose_file(given["namespace"]))] if respawn else []
    return [
        # First: if it is not installed, launch ends without stopping what it has begun to start.
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["--display-config", str(CONFIG / "localization.rviz")],
            parameters=[{"use_sim_time": parameters.get("use_sim_time", False)}],
            remappings=OWN_TF,
            condition=IfCondition(str(switch("rviz", given["rviz"]))),
        ),
        GroupAction([*pose_file, localizer]),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace"),
            DeclareLaunchArgument("params_file", default_value="", description="Parameter file; see config/"),
            DeclareLaunchArgument("site", default_value="", description="The folder of a commissioned site"),
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, (_, text) in OVERRIDES.items()),
            DeclareLaunchArgument("rviz", default_value="false", description="true: also start RViz"),
            DeclareLaunchArgument("required", default_value="true", description="false: go on if the node fails"),
            DeclareLaunchArgument("respawn", default_value="false", description="true: restart it from its saved pose"),
            OpaqueFunction(function=nodes),
        ]
    )
