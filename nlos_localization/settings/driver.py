"""Settings that say where the input is, and describe a UWB driver's message."""

from nlos_localization.core.setting import Setting

_PORTS_AND_LOGS = (
    Setting(
        "driver.port",
        "",
        "A radio to read directly: a serial device, udp://HOST:PORT or tcp://HOST:PORT to listen on, "
        "or socket://HOST:PORT to connect to.",
    ),
    Setting("driver.baud", 0, "The serial device's speed. 0: try the usual speeds.", "", 0, 20_000_000),
    Setting(
        "driver.start_command",
        "",
        "The command that is sent to a silent radio. Empty: start a DWM1001 or a DWM3001CDK. none: send nothing.",
    ),
    Setting("driver.format", "auto", "Of the lines from a port, a String topic or a log: a name, or a pattern."),
    Setting("driver.positions", False, "Use the radio's own positions, where its lines have ranges too."),
    Setting("driver.rate", 0.0, "Rounds of ranges in a log without times. 0: 10.", "Hz", 0.0, 10_000.0),
    Setting("driver.time_unit", "", "Of a log's times. Empty: by their size.", choices=("", "s", "ms", "us", "ns")),
    Setting("driver.columns", (), "A table's columns, where it has no header or an unknown one."),
)
OF_PORTS_AND_LOGS = {setting.name for setting in _PORTS_AND_LOGS}

DRIVER: tuple[Setting, ...] = (
    *_PORTS_AND_LOGS,
    Setting("floor_plan.topic", "", "The floor plan's topic. Empty: map."),
    Setting(
        "driver.topic",
        "",
        "The ranges' topic; {anchor} and {tag} in it stand for ids. Empty: uwb/range, or the only one in a bag.",
    ),
    Setting("driver.type", "", "The ranges' message type, as package/msg/Name. Empty: the topic's."),
    Setting("driver.preset", "", "The preset that describes the message. Empty: the one named after its type."),
    Setting("driver.presets_file", "", "YAML file of further presets."),
    Setting("driver.range", "", "Path of the range, such as nodes[].dis. Empty, here and below: the preset's."),
    Setting(
        "driver.difference", "", "In its place: path of a difference, the distance to the anchor less the reference's."
    ),
    Setting(
        "driver.reference",
        "",
        "Path of that reference's id. previous: the anchor in the slot before. tdoa2: the one before in a ring of 8.",
    ),
    Setting("driver.unit", "", "Unit of the range, or of a radio's own position: m, cm or mm."),
    Setting("driver.anchor", "", "Path of the anchor's id; index: its slot in the array; topic: the topic names it."),
    Setting("driver.slot_ids", (), "The anchor in each slot, where driver.anchor is index. Empty: 0, 1, 2 and so on."),
    Setting("driver.tag", "", "Path of the tag's id. none, here and below: leave out the preset's."),
    Setting("driver.stamp", "", "Path of the ROS stamp; by default header.stamp. none: use the time of receipt."),
    Setting("driver.valid", "", "What holds of a fresh reading, such as ranges[].ra != 0."),
    Setting("driver.nlos_flag", "", "What holds when the radio believes the link blocked."),
    Setting("driver.rx_power", "", "Path of the received power, in dBm."),
    Setting("driver.fp_power", "", "Path of the first path's power, in dBm."),
    Setting("driver.azimuth", "", "Path of the azimuth that the tag measures; used if tags.<id>.rpy is set."),
    Setting("driver.elevation", "", "Path of the elevation that goes with it."),
    Setting("driver.anchor_azimuth", "", "Path of the azimuth that the anchor measures; used if it has a yaw."),
    Setting("driver.anchor_elevation", "", "Path of the elevation that goes with it."),
    Setting("driver.angle_unit", "", "Of those angles. Empty: the preset's.", choices=("", "rad", "deg")),
    Setting(
        "driver.azimuth_sense",
        "",
        "How the radio counts an azimuth, seen from above. Empty: as its preset or format does, or counterclockwise.",
        choices=("", "counterclockwise", "clockwise"),
    ),
    Setting("driver.anchor_position", "", "Path of the anchor's position in metres, used if no anchor is configured."),
    Setting("driver.drop_repeats", False, "Drop a range equal to the link's last, for drivers that repeat old values."),
    Setting("driver.either_order", False, "The anchor's and the tag's ids may be in each other's field."),
)
