"""The localization node. Arguments that are left empty take their value from params_file."""

from pathlib import Path

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchDescription
from nlos_localization.ros.launching import required, switch

CONFIG = Path(__file__).parents[1] / "config"
# So that a namespaced robot has its own TF tree, as nav2 has it.
OWN_TF = [("/tf", "tf"), ("/tf_static", "tf_static")]
# Argument: its parameter, the type, and what it is.
OVERRIDES = {
    "anchors": ("anchors_file", str, "CSV or YAML file of the anchors' positions"),
    "filter": ("filter", str, "The filter's name; link_state by default"),
    "range_topic": ("driver.topic", str, "The UWB driver's topic; uwb/range by default"),
    "port": ("driver.port", str, "A radio to read directly: a serial device, or a udp://, tcp:// or socket:// address"),
    "use_sim_time": ("use_sim_time", bool, "true: take the time from /clock"),
    "autostart": ("autostart", bool, "false: wait for a lifecycle manager"),
}


def existing_file(argument, text):
    """launch_ros would only warn of a missing parameter file, and go on with the defaults."""
    path = Path(text).expanduser().absolute()
    if not path.is_file():
        raise FileNotFoundError(f"{argument}: there is no file {path}")
    return str(path)


def nodes(context):
    given = {
        name: LaunchConfiguration(name).perform(context)
        for name in ("namespace", "params_file", "rviz", "required", *OVERRIDES)
    }
    for name in ("params_file", "anchors"):
        given[name] = given[name] and existing_file(name, given[name])
    overrides = {
        parameter: ParameterValue(switch(name, given[name]) if kind is bool else given[name], value_type=kind)
        for name, (parameter, kind, _) in OVERRIDES.items()
        if given[name]
    }
    return [
        # First: if it is not installed, launch ends without stopping what it has begun to start.
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=given["namespace"],
            arguments=["--display-config", str(CONFIG / "localization.rviz")],
            parameters=[{"use_sim_time": overrides.get("use_sim_time", False)}],
            remappings=OWN_TF,
            condition=IfCondition(str(switch("rviz", given["rviz"]))),
        ),
        Node(
            package="nlos_localization",
            executable="localization_node",
            name="nlos_localization",
            namespace=given["namespace"],
            parameters=[source for source in (given["params_file"], overrides) if source],
            remappings=OWN_TF,
            additional_env={"OPENBLAS_NUM_THREADS": "1"},  # on matrices this small, more threads only spin
            output="screen",
            on_exit=required("the localization node") if switch("required", given["required"]) else None,
        ),
    ]


def generate_launch_description():
    return LaunchDescription(
        [
            DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace"),
            DeclareLaunchArgument("params_file", default_value="", description="Parameter file; see config/"),
            *(
                DeclareLaunchArgument(name, default_value="", description=text)
                for name, (*_, text) in OVERRIDES.items()
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="true: also start RViz"),
            DeclareLaunchArgument("required", default_value="true", description="false: go on if the node fails"),
            OpaqueFunction(function=nodes),
        ]
    )
