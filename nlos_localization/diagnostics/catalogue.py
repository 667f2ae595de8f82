"""The catalogue of what can go wrong: a stable code, the cause and the remedy."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from nlos_localization.diagnostics.status import Problem

NAMED_IDS = 8  # that a message lists


class Entry(NamedTuple):
    cause: str  # a format string
    remedy: str
    severe: bool = False


# Why a measurement was dropped. Where that happens often, the reason is also the code of a problem.
DROP_REASONS = {
    "not_finite": Entry("the value is NaN or infinite", "Check the driver; some send this for no reading"),
    "impossible_difference": Entry(
        "the difference is far larger than its anchors' distance",
        "Check driver.unit, and the anchors' ids and positions",
    ),
    "unsupported": Entry("this filter takes no time differences", "Use the filter link_state, or ekf", severe=True),
    "not_positive": Entry(
        "the range is zero or negative",
        "Zero often means no reading: check that all anchors answer. If negative, calibrate the antenna delay",
    ),
    "too_long": Entry(
        "the range is longer than max_range", "Check the unit (mm and cm are common), or raise max_range"
    ),
    "not_a_rotation": Entry(
        "the quaternion's length is not 1", "Some odometries send zeros while they are lost. Otherwise check the driver"
    ),
    "implausible": Entry("the value is beyond any robot's motion", "Check the driver and its units"),
    "frozen": Entry("the reading repeats an old value", "Check that the anchor answers, and restart it or the driver"),
    "no_reading": Entry(
        "the value is one that sensors send when they have no reading, such as zero",
        "Check that the sensor has a fix, and that it is within its reach",
    ),
    "not_radians": Entry(
        "the angle is too large to be in radians", "Head a table's column 'azimuth (deg)', or set driver.angle_unit"
    ),
    "anchor_pose_old": Entry(
        "the moving anchor has had no pose in the last 2 s",
        "Check that its carrier publishes on moving_anchor.topic, and the network and the clocks",
    ),
    "bad_stddev": Entry("the stated error is negative or not finite", "Check the pose's covariance, or its stddev"),
    "too_many_anchors": Entry("there are over 256 moving anchors", "Check the ids, or narrow moving_anchor.topic"),
    "duplicate": Entry("the same measurement came before", "Look for two publishers or relays of the topic"),
    "unknown_anchor": Entry("the anchor is not configured", "Add it to the anchors, spelt as the driver does"),
    "other_tag": Entry("the tag is not in tags.ids", "If it is on this robot, add it to tags.ids"),
    "disabled": Entry("the input is switched off", "Set its parameter enabled, such as imu.enabled, to use it"),
    "withheld": Entry("the readings make no sense as configured", "Follow the input's other diagnostic"),
    "bad_stamp": Entry("the stamp is not a time in seconds", "Check the stamp's field and unit"),
    "stuck_stamp": Entry("the stamp does not advance", "Check that the driver sets it, and that /clock runs"),
    "future": Entry("the stamp is far ahead of the others", "Check the clock of the computer that stamps it"),
    "late": Entry("it came later than reorder_window allows", "Raise reorder_window, or shorten the delay"),
    "other_clock": Entry("the stamp is not on the ranges' clock", "Stamp all inputs from one clock"),
    "overflow": Entry("too many measurements were waiting", "Check the stamps, or lower the input rate"),
    "filter_failed": Entry("the filter failed on it", "Follow the filter's diagnostic"),
}

PROBLEMS = {
    # Of an anchor
    "anchor_silent": Entry(
        "Anchor {anchor} has stopped answering at a place where it should be heard, while others still answer",
        "Check its power, and what stands in front of it",
    ),
    "anchor_frozen": Entry(
        "Anchor {anchor} keeps reading exactly {value}, so its readings are dropped",
        "Check that it answers, and restart it or the driver",
    ),
    "angle_disagrees": Entry(
        "The {angle} on the link to anchor {anchor} keeps reading {size:+.0f}° from the track",
        "Check the roll, pitch and yaw of {radio}, and the angle's sign; or the signal comes by a reflection",
    ),
    "anchor_track_disagrees": Entry(
        "Moving anchor {anchor} keeps reading {size:.2f} m nearer than its pose has it, which no blocked link does",
        "Check its carrier's localizer, that both use one map frame, and its place on the carrier",
    ),
    "anchor_misplaced": Entry(
        "Anchor {anchor} {sign}",
        "It has been moved, or its position or offset is wrong: run nlos-localization survey or calibrate",
    ),
    "persistent_residual": Entry(
        "Anchor {anchor} has read too long, by up to {size:.2f} m, wherever the robot went: no passing blockage",
        "Unless a wall hides it, it has been moved or has an offset: run nlos-localization survey or calibrate",
    ),
    "anchor_swapped": Entry(
        "Anchor {anchor} reads the distance to anchor {other}",
        "If {other} is wrong too, swap their ids in the anchors or run nlos-localization survey; "
        "if not, check the radios' addresses and firmware",
    ),
    "unused_offset": Entry(
        "An offset is set for {seen}, but the anchors are {configured}, so it is not used",
        "Spell the id in anchors.<id>.offset as the anchors do",
    ),
    # Of an input
    "input_silent": Entry(
        "No {input} message has come {since}",
        "Check the sensor, its driver and its topic; for a slow sensor raise sensor_timeout",
    ),
    "input_frozen": Entry(
        "The {input} input keeps reading exactly {value}, so it is not used until that changes",
        "A sensor may repeat its last value while it has no fix: check it, and restart it or its driver",
    ),
    "input_disagrees": Entry(
        "The {input} input contradicts {rest}",
        "Check its unit (mm and cm are common), its frame and its offset, and that the sensor works",
    ),
    "map_pose_lost": Entry(
        "The other localizer is lost: {evidence}",
        "Give it the right pose, or set map_pose.correct. If it is right, put the anchors in its map's frame",
        severe=True,
    ),
    "map_pose_unused": Entry(
        "The other localizer and the ranges are {distance:.1f} m apart. Either may be wrong; its poses are not used",
        "Check both against the robot's true place, and that the anchors are in the map's frame",
    ),
    "correction_failed": Entry(
        "The other localizer is still lost after {count} initial poses, so no more are sent",
        "Check that it hears initialpose, and that the anchors are in its map's frame",
        severe=True,
    ),
    "unreadable_input": Entry(
        "A measurement of the {input} input cannot be read: {reason}",
        "Check its topic and its driver; if the error is in a plugin, report it to the author",
    ),
    "no_known_anchor": Entry(
        "No {noun} is from a configured anchor: the ids seen are {seen}, and those configured are {configured}",
        "Spell the anchors' ids as the driver does, hexadecimal or decimal",
        severe=True,
    ),
    "no_known_tag": Entry(
        "No {noun} is from this robot: the tags seen are {seen}, and tags.ids lists {configured}",
        "Spell tags.ids as the driver does",
        severe=True,
    ),
    "wrong_unit": Entry(
        "The ranges are far too {size} for the distances between the anchors",
        "Check the unit of the ranges, and that the anchors' positions are in metres",
        severe=True,
    ),
    "wrong_floor": Entry(
        "Most ranges are shorter than the anchors' height over the tag, with the body at z = 0 as two_d_mode has it",
        "Give the anchors' heights from the robot's floor and the tag's in tags.<id>.position, or unset two_d_mode",
        severe=True,
    ),
    "several_tags": Entry(
        "The {noun}s come from the tags {seen}, and all are taken for one tag at the body's origin",
        "List this robot's tags in tags.ids, each with its tags.<id>.position",
    ),
    "ranges_constant": Entry(
        "Every {noun} has stopped changing, to the last digit",
        "Unless this is a simulation without noise, the driver is repeating old values: restart it",
    ),
    "clock_offset": Entry(
        "The {input} stamps are {offset:.2f} s {side} the ranges', so {input} is not used",
        "Stamp all inputs from one clock (chrony or PTP; use_sim_time on every node); "
        "if it is a delay, raise reorder_window",
    ),
    "imu_in_g": Entry(
        "The IMU reads {norm:.2f} for gravity, so it is in g, and is not used",
        "Set imu.acceleration_scale to {scale:g}",
    ),
    "imu_not_gravity": Entry(
        "The IMU reads {norm:.3g} m/s² where gravity gives 9.81, and is not used",
        "Use the topic that includes gravity, and check imu.acceleration_scale",
    ),
    "imu_in_degrees": Entry(
        "The IMU reads a lasting turn of {rate:.0f} rad/s, so it is in degrees a second, and is not used",
        "Set imu.angular_velocity_scale to {scale:g}",
    ),
    "imu_mounting": Entry(
        "The IMU's gravity is {tilt:.0f}° from the body's vertical, so the IMU is not used",
        "Give its mounting in imu.rpy or /tf_static: upside down is [3.1416, 0, 0]",
    ),
    "sloping_floor": Entry(
        "The IMU shows a lasting tilt of {tilt:.0f}° or more while the robot drives, but two_d_mode has it level",
        "If the floor slopes, set two_d_mode to false. If it is level, imu.rpy is off: correct it",
    ),
    "imu_disagrees": Entry(
        "The IMU's motion contradicts the ranges, so it is not used until they agree again",
        "Check imu.rpy, and that a left turn reads positive about the body's z axis",
    ),
    "odom_disagrees": Entry(
        "The odometry's twist contradicts the ranges or the gyro, so it is not followed until they agree again",
        "That is right if the robot is carried, slips or rides a lift. Otherwise check that the twist is filled in, "
        "in the body frame, with its sideways speed, and that a left turn reads positive",
    ),
    "pose_jumped": Entry(
        "The odometry's pose has jumped by {distance:.2f} m and {angle:.0f}°, and that jump was left out",
        "That is right after a loop closure. If it recurs, use a topic without loop closures",
    ),
    "pose_restarted": Entry(
        "The odometry has started again at its origin, {distance:.2f} m away, and that jump was left out",
        "If it recurs, look in the odometry's log for why it loses track",
    ),
    "pose_erratic": Entry(
        "The odometry's poses keep jumping, so they are not used",
        "Check that their topic has one publisher, and that they are in metres",
    ),
    "pose_mounting": Entry(
        "The odometry's poses have the body {tilt:.0f}° from upright, so they are not used",
        "Give its sensor's mounting in pose.rpy or /tf_static. The odometry's own frame must have z up",
    ),
    "pose_disagrees": Entry(
        "The odometry's poses contradict the ranges, so they are not followed until they agree again",
        "That is right if it has stalled or diverged, as in a bare corridor or in the dark. If it lasts, restart it, "
        "and check that its poses are in metres, in a frame with z up",
    ),
    # Of the filter
    "no_fix": Entry(
        "Ranges come from {count} anchors, but too far apart in time to give a position",
        "Raise the ranging rate, so that 3 anchors answer within 12 s",
        severe=True,
    ),
    "ranges_disagree": Entry(
        "The ranges have long agreed on no one position, and some read too short, which no blocked link does",
        "Check the anchors' positions and ids, range_scale and range_stddev: run nlos-localization survey or calibrate",
    ),
    "too_few_anchors": Entry(
        "Only {count} of the anchors can be heard, and a position takes 3",
        "Check the silent anchors, or add some: nlos-localization coverage shows where",
    ),
    "blind": Entry(
        "No range has been used for {quiet:.1f} s, nor anything in its place, so the pose is a prediction whose "
        "covariance grows",
        "Follow the inputs' diagnostics; the track resumes by itself when they do",
        severe=True,
    ),
    "heading_unknown": Entry(
        "The heading is unknown, as its variance says",
        "Drive a metre or two with an IMU or odometry, or set initial_pose.yaw and initial_pose.yaw_stddev",
    ),
    "flat_geometry": Entry(
        "The anchors are nearly in one plane, so ranges say little of the height",
        "Set two_d_mode for a ground robot, or tag_side, or mount anchors at different heights",
    ),
    "line_geometry": Entry(
        "Seen from above the anchors in view are in one line, so ranges cannot tell on which side of it the robot is",
        "Mount an anchor well off the line, or give the pose at the start",
    ),
    "ambiguous_position": Entry(
        "The ranges allow several positions, and do not show which links are blocked, so the pose is the likeliest",
        "Drive on, or give the pose; if it recurs at one place, add an anchor in sight of it",
    ),
    "mirrored_anchors": Entry(
        "The robot turns one way by its sensors and the other way among the anchors, so their layout is mirrored",
        "Seen from above, y must point to the left of x: negate the anchors' y, which a floor plan often has "
        "downwards. If they are right, negate the sensors' turn rates",
    ),
    "uncalibrated": Entry(
        "Clear links read wrong by up to {size:.2f} m wherever the robot goes. That is learnt anew at each start",
        "Run nlos-localization calibrate, which finds the antenna delays once",
    ),
    "floor_plan_misfit": Entry(
        "The floor plan does not fit the anchors' frame, so it is not used: {sign}",
        "Give the anchors in the plan's frame, as nlos-localization survey does, or correct the plan's origin",
    ),
    "site_map_outdated": Entry(
        "Near x = {x:.1f}, y = {y:.1f}, anchor {anchor} reads {error:+.1f} m against the site map, which is outdated",
        "If something has been moved for good, run nlos-localization learn again, or set site_map.learn",
    ),
    "site_map_anchor_moved": Entry(
        "The site map has anchors {anchors} elsewhere, so it is not used for them",
        "Run nlos-localization learn again, or set site_map.learn",
    ),
    "anchors_coincide": Entry(
        "Anchors {anchors} are at one position",
        "Give each its own: a row may have been copied, or a radio never set up",
    ),
    "restarted": Entry(
        "The track no longer fitted the ranges, and was started again",
        "That is right if the robot was carried or had been blind; if it recurs, check the anchors and range_stddev",
    ),
    "clock_jump": Entry(
        "The ranges' stamps went back by {jump:.1f} s, so the track was started again",
        "That is right for a looping bag; otherwise keep the clock from stepping",
    ),
    "clock_stepped": Entry(
        "The stamps of all inputs leapt ahead by {step:.0f} s, so the clock was set or nothing was running",
        "The robot is taken to be where it was. To avoid the step, start once the clock has been set",
    ),
    "robot_moved": Entry(
        "The ranges show that the robot is not where it was before the interruption, so the track was started anew",
        "Drive a metre or two, or give the pose",
    ),
    "filter_error": Entry(
        "Filter '{filter}' failed with {error}, so the track was started again; failures so far: {count}",
        "Report it to the filter's author, and choose another filter meanwhile",
        severe=True,
    ),
    # Of a node
    "no_publisher": Entry(
        "Nothing publishes ranges on {topic}", "Start the driver, or set driver.topic; check ROS_DOMAIN_ID", severe=True
    ),
    "unreadable_ranges": Entry("The range messages cannot be read", "{advice}", severe=True),
    "driver_note": Entry("The range messages leave a doubt", "{advice}"),
    "port_unavailable": Entry("The radio on {port} cannot be read, and is tried again", "{advice}", severe=True),
    "port_shared": Entry(
        "Another program has {port} open, and may take some of its lines", "Close {programs}, or read its topic instead"
    ),
    "unknown_lines": Entry(
        "The radio on {port} sends lines without a reading, such as {line}",
        "Check driver.baud and that it is a tag, or give a pattern in driver.format",
        severe=True,
    ),
    "bad_floor_plan": Entry(
        "The floor plan on {topic} cannot be used: {reason}", "Correct it, or set floor_plan.topic"
    ),
    "floor_plan_turned": Entry(
        "The floor plan's origin has a yaw of {yaw:.3f} rad, which this node applies and nav2's costmaps ignore",
        "For nav2, set the yaw to 0 and give the anchors in that frame, or turn the image itself",
    ),
    "bad_site": Entry("The anchors or mountings in the messages cannot be used: {reason}", "Set them as parameters"),
    "no_anchors": Entry(
        "No anchors are configured, and the driver's messages have placed none yet",
        "Set anchors_file, or give the radios their positions",
        severe=True,
    ),
    "no_clock": Entry(
        "use_sim_time is set, but nothing has come on /clock", "Play the bag with --clock, or unset use_sim_time"
    ),
    "unstamped": Entry(
        "Messages have a zero stamp, so their time of receipt is used",
        "Have the driver stamp them: its delay then does no harm",
    ),
    "stamps_off_clock": Entry(
        "The stamps are {offset:.1f} s {side} the node's clock, and so are those of the outputs",
        "For a bag or simulator set use_sim_time; for a device's clock set driver.stamp to none; else sync the clocks",
    ),
    "malformed": Entry(
        "Messages that cannot be read were dropped", "Build the message package that the publisher was built with"
    ),
    "shed": Entry(
        "Messages come faster than the filter can take them, so some are left out evenly",
        "Lower the sensors' rates, or choose a cheaper filter",
    ),
    "lost": Entry(
        "Messages were lost on the way, or while the node got no processor time", "Check the network and the load"
    ),
    "bad_pose": Entry(
        "The odometry's pose is not finite, or its quaternion not of unit length, so it is left out of map → odom",
        "Check the odometry's driver",
    ),
    "missing_transform": Entry(
        "/tf_static has no transform from {base} to {frame}, so they are taken to be one frame",
        "Publish it (a bag played with --start-offset skips it), or set {parameters}",
    ),
    "empty_twist": Entry(
        "The pose on {topic} moves but its twist is always zero, which says that the robot stands still",
        "Set pose.topic to {topic}, so that its pose is used instead",
    ),
    "wrong_odom_frame": Entry(
        "The odometry is in the frame {frame}, but odom_frame is {expected}", "Set odom_frame to {frame}"
    ),
    "no_odometry": Entry(
        "No odometry pose has come on {topic}, so map → odom cannot be sent",
        "Set odom.topic; for a robot without odometry set tf_mode to map_to_base_link",
    ),
    "no_tf2_msgs": Entry(
        "tf2_msgs is not installed, so no transform is sent or read", "Install it, or set tf_mode to none"
    ),
    "bad_initial_pose": Entry("An initial pose was refused: {reason}", "Send a finite pose in the frame {frame}"),
    "pose_not_loaded": Entry(
        "The saved pose is not used: {reason}", "The node starts without it, and replaces the file when it has a pose"
    ),
    "pose_not_saved": Entry("The pose cannot be saved: {reason}", "Free the disk, or change saved_pose_file"),
    # Of the gate node
    "robot_held": Entry(
        "The pose is not trusted, or the localizer is silent, so velocity commands are replaced by zeros",
        "Follow the localizer's diagnostics; the robot goes on by itself when the pose is trusted again",
    ),
    "creep_exhausted": Entry(
        "The robot has crept {distance:g} m, and its pose is still not trusted, so it is held",
        "Drive it by hand to where more anchors are in sight, or give the pose; if it recurs, raise alert_limit",
        severe=True,
    ),
    # Of the decentralized filter's fusion centre
    "cluster_silent": Entry(
        "Cluster {cluster} does not answer, and is left out", "Check that its node runs, and the network and its clock"
    ),
    "cluster_late": Entry(
        "Cluster {cluster} answers after its round has closed, and is then left out",
        "Raise fusion.period, or lessen the load on its computer and the network",
    ),
    "cluster_intermittent": Entry(
        "Cluster {cluster} was left out of some rounds", "If that lasts, check its node and the network"
    ),
    "cluster_duplicate": Entry(
        "Cluster {cluster} answers twice, and only the first answer counts", "Stop one of its two nodes"
    ),
    "cluster_invalid": Entry(
        "Cluster {cluster} answers with what cannot come from the prior, and is left out",
        "Give all nodes the same parameter file, and run one fusion node",
    ),
    "no_readings": Entry(
        "No cluster has had readings of late", "Read the clusters' diagnostics; check the radios", severe=True
    ),
    # Of a cluster
    "no_prior": Entry(
        "No usable prior comes from the fusion node", "Check that it runs, and the network and the clocks", severe=True
    ),
    "missed_round": Entry(
        "Readings come after their round was answered", "Raise fusion.delay, and keep the computers' clocks in step"
    ),
    "off_clock": Entry(
        "Readings are stamped far from this node's time",
        "For a bag or a simulator set use_sim_time; for a device's clock set driver.stamp to none",
    ),
}


def problem(code: str, **details: object) -> Problem:
    cause, remedy, severe = PROBLEMS[code]
    text = f"{cause}: {remedy}" if remedy == "{advice}" else f"{cause}. {remedy}."  # advice may end in YAML to copy
    return Problem(code, text.format(**details), severe)


def drop_problem(reason: str, name: str, count: int, detail: str) -> Problem:
    cause, remedy, _ = DROP_REASONS.get(reason) or Entry(reason.replace("_", " "), "Check the sensor")  # a plugin's
    return Problem(reason, f"Dropped from the {name} input, {count} so far{detail}: {cause}. {remedy}.")


def some_ids(ids: Iterable[object]) -> str:
    """Ids for a message, quoted so that stray spaces show."""
    names = [repr(str(name)[:32]) for name in ids]
    return ", ".join(names[:NAMED_IDS]) + (" and more" if len(names) > NAMED_IDS else "")
