"""Each preset on a generated type with the fields that its driver publishes."""

import math
import re

import pytest
import yaml
from sample_files import Types, header

from nlos_localization import InputError, Range, RangeDifference, Settings
from nlos_localization.io.drivers.driver import Driver
from nlos_localization.io.drivers.presets import load_presets
from nlos_localization.io.drivers.topics import range_topics

HEADER, POINT = "std_msgs/Header header", "geometry_msgs/Point"
NODEFRAME = "uint8 id; uint32 local_time; Node[] nodes"
DEFINITIONS = {
    "Node": "uint8 role; uint8 id; float32 dis; float32 fp_rssi; float32 rx_rssi",
    "LinktrackNodeframe2": f"{HEADER}; {NODEFRAME}",
    "LinktrackNodeframe3": NODEFRAME,
    "LinktrackNodeframe5": NODEFRAME,
    "LinktrackTagframe0": "uint8 id; float32[3] dis_arr",
    "LinktrackAnchorframe0": "LinktrackTagframe0[] nodes",
    "LinktrackAoaNodeframe0": NODEFRAME,
    "Node4Tag": "uint8 id; Node[] anchors",
    "LinktrackNodeframe4": "uint8 id; Node4Tag[] tags",
    "Anchor": f"string id; {POINT} location; float32 dist; float32 distance",
    "UWBMeas": "Anchor[] measurements",
    "Uwb": f"{HEADER}; Anchor[] ranges",
    "TagDistance": f"{HEADER}; bool[] valid; float64[] distance",
    "RangeStamped": f"{HEADER}; float32 range; uint16 from_id; uint16 to_id",
    "TwoWayRangeStamped": f"{HEADER}; float32 range_raw; uint32 UWB_ID1; uint32 UWB_ID2; bool LOS",
    "LogDataGeneric": f"{HEADER}; uint32 timestamp; float32[] values",
    "RangeArray": "float32[] ranges; bool[] valid",
    "DeviceRange": "uint32 timestamp; uint32 distance; int16 RSS",
    "uwb_data": "int64[] destination_id; float64[] distance; builtin_interfaces/Time[] stamp",
    "SensorUwb": "uint64 timestamp; uint16 mac; uint16 mac_dest; uint16 status; uint8 nlos; float32 distance",
    "RangingBeacon": "uint64 timestamp_sample; uint8 beacon_id; float32 range",
    "Distances": "string anchor_sn; string tag_sn; uint32 distance",
    "DistancesList": f"{HEADER}; Distances[] anchor_distances",
    "BeaconDistance": "uint8 address_hedge; uint8 address_beacon; float64 distance_m",
    "Flare": f"uint16 id; {POINT} pos; float32 range; float32 fpp; float32 rxp; uint8 ra",
    "RTLSStick": f"{HEADER}; uint16 id; Flare[] ranges",
    "UwbRange": f"{HEADER}; uint8 requester_id; uint8 responder_id; uint8 antenna; float32 distance; "
    f"uint16 requester_LED_flag; uint16 responder_LED_flag; {POINT} responder_location",
    "AnchorData": f"uint16 id; {POINT} position; float64 distance",
    "RtlsTrackerFrame": "AnchorData[] anchors",
    "Beacon": "float64 range; int32 id",
    "ObservationRangeBeacon": f"{HEADER}; Beacon[] sensed_data",
    "Identified": "uint64 id; sensor_msgs/Range range; float32 power_a",
    "RangeWithCovarianceArrayStamped": f"{HEADER}; Identified[] ranges",
    "Ranging": "int16 anchorId; int16 tagId; int32 range; float64 rss",
    "Twr": f"{HEADER}; int32 id; float32 data",
    "Tdoa": f"{HEADER}; int32 idA; int32 idB; float32 data",
    "Link": "uint16 peer_address; float32 dist_cm; uint8 quality",
    "Homemade": "uint32 millis; Link[] links",
}
TYPES = Types({f"any_port/msg/{name}": text for name, text in DEFINITIONS.items()})
STAMP, RECEIPT = 5.0, 9.0
STAMPED, RECEIVED = Range(STAMP, "1", 2.5), Range(RECEIPT, "1", 2.5)
NODES = {"id": 7, "nodes": [{"role": 1, "id": 1, "dis": 2.5, "rx_rssi": -80, "fp_rssi": -88}, {"role": 2, "dis": 3}]}
POWERS = {"tag": "7", "rx_power": -80.0, "fp_power": -88.0}
FLARES = [{"id": 1, "range": 2.5, "ra": 1, "rxp": -80, "fpp": -88}, {"id": 2, "range": 3.0, "ra": 0}]
METRES, PER_ANCHOR = {"driver.unit": "m"}, {"driver.topic": "uwb/{anchor}"}

# preset: the message's values, the one range in it, and what else the case needs
CASES = {
    "Range": ({"header": header(STAMP, "1"), "range": 2.5}, STAMPED),
    "Float32": ({"data": 2.5}, RECEIVED, METRES | PER_ANCHOR),
    "Float64": ({"data": 2.5}, RECEIVED, METRES | PER_ANCHOR),
    "Float32MultiArray": ({"data": [0.0, 2.5]}, RECEIVED, METRES),
    "Float64MultiArray": ({"data": [math.inf, 2.5]}, RECEIVED, METRES),
    "tiers_dwm1001": ({"data": 2.5}, Range(RECEIPT, "AN1", 2.5), {}, "/dwm1001/tag/t/to/anchor/AN1/distance"),
    "uwbpx4sim": ({"data": 250.0}, RECEIVED._replace(tag="2"), {}, "/uwb_gz_simulator/distances/a1t2"),
    "LinktrackNodeframe2": (NODES, STAMPED._replace(**POWERS)),
    "LinktrackNodeframe3": (NODES, RECEIVED._replace(**POWERS)),
    "LinktrackNodeframe5": (NODES, RECEIVED._replace(**POWERS)),
    "LinktrackTagframe0": ({"id": 7, "dis_arr": [0, 2.5, 0]}, RECEIVED._replace(tag="7")),
    "LinktrackAnchorframe0": ({"nodes": [{}, {"id": 7, "dis_arr": [0, 2.5, 0]}]}, RECEIVED._replace(tag="7")),
    "LinktrackNodeframe4": ({"tags": [{"id": 7, "anchors": [{"id": 1, "dis": 2.5}]}]}, RECEIVED._replace(tag="7")),
    "LinktrackAoaNodeframe0": ({"id": 7, "nodes": [{**NODES["nodes"][0], "role": 2}]}, RECEIVED._replace(**POWERS)),
    "UWBMeas": ({"measurements": [{"id": "0010", "dist": 2.5}]}, Range(RECEIPT, "0010", 2.5)),
    "Uwb": ({"ranges": [{"id": "C5A1", "distance": 2.5}]}, Range(STAMP, "C5A1", 2.5)),
    "TagDistance": ({"distance": [4.0, 2.5], "valid": [False, True]}, STAMPED),
    "RangeStamped": ({"range": 2.5, "to_id": 1, "from_id": 7}, STAMPED._replace(tag="7")),
    "TwoWayRangeStamped": ({"range_raw": 2.5, "UWB_ID1": 1, "UWB_ID2": 7}, STAMPED._replace(tag="7", nlos_flag=True)),
    "LogDataGeneric": ({"values": [0.0, 2.5]}, STAMPED),
    "RangeArray": ({"ranges": [4.0, 2.5], "valid": [False, True]}, RECEIVED),
    "DeviceRange": ({"distance": 2500, "RSS": -80, "timestamp": 77}, RECEIVED._replace(rx_power=-80.0), PER_ANCHOR),
    "uwb_data": ({"destination_id": [1], "distance": [2500.0], "stamp": [{"sec": 5}]}, STAMPED),
    "SensorUwb": ({"mac": 7, "mac_dest": 1, "distance": 2.5, "nlos": 1}, RECEIVED._replace(tag="7", nlos_flag=True)),
    "RangingBeacon": ({"beacon_id": 1, "range": 2.5, "timestamp_sample": 77}, RECEIVED),
    "DistancesList": (
        {"anchor_distances": [{"anchor_sn": "0x0016A1", "tag_sn": "0x7", "distance": 250}]},
        Range(STAMP, "0x0016A1", 2.5, "0x7"),
    ),
    "BeaconDistance": ({"address_hedge": 7, "address_beacon": 1, "distance_m": 2.5}, RECEIVED._replace(tag="7")),
    "RTLSStick": ({"id": 7, "ranges": FLARES}, STAMPED._replace(**POWERS)),
    "UwbRange": (
        {"requester_id": 200, "antenna": 1, "responder_id": 1, "distance": 2.5, "responder_LED_flag": 24},
        STAMPED._replace(tag="200_1", nlos_flag=True),
    ),
    "RtlsTrackerFrame": ({"anchors": [{"id": 1, "distance": 2.5}]}, RECEIVED),
    "ObservationRangeBeacon": ({"sensed_data": [{"id": -1, "range": 4.0}, {"id": 1, "range": 2.5}]}, STAMPED),
    "RangeWithCovarianceArrayStamped": ({"ranges": [{"id": 1, "range": {"range": 2.5}}]}, STAMPED),
    "Ranging": ({"anchorId": 1, "tagId": 7, "range": 2500, "rss": -80.0}, RECEIVED._replace(tag="7", rx_power=-80.0)),
    "eliko_links": ({"data": 250}, RECEIVED._replace(anchor="0x09D6", tag="0x1"), {}, "/Distance/A0x09D6/T0x1"),
    "Twr": ({"id": 1, "data": 2.5}, STAMPED, METRES),
}


def message(name, **values):
    package = "any_port" if name in DEFINITIONS else "sensor_msgs" if name == "Range" else "std_msgs"
    return TYPES.new(f"{package}/msg/{name}", **{"header": header(STAMP), **values})


def driver_of(example, settings=None, anchors=("1",), topic=""):
    return Driver(example.__msgtype__, Settings(settings), anchors, example, topic)


def read(example, settings=None, anchors=("1",), topic="/robot/uwb/1"):
    return driver_of(example, settings, anchors, topic).ranges(example, RECEIPT, topic)


@pytest.mark.parametrize("name", [name for name, preset in load_presets(Settings()).items() if "range" in preset])
def test_each_preset_reads_its_type(name):
    values, expected, settings, topic = (*CASES[name], *({}, "/robot/uwb/1")[len(CASES[name]) - 2 :])
    example = message(load_presets(Settings())[name].get("type", name), **values)
    assert read(example, settings, topic=topic) == [expected]


def test_differences_by_their_ids_and_around_a_ring_of_slots():
    assert read(message("Tdoa", idA=1, idB=2, data=0.0)) == [RangeDifference(STAMP, "2", "1", 0.0)]
    whole_ring = {"driver.preset": "loco_tdoa2", "driver.reference": "previous"}
    ring = read(message("LogDataGeneric", values=[0.5, -0.25, 0.0]), whole_ring, "012")
    assert ring == [RangeDifference(STAMP, "0", "2", 0.5), RangeDifference(STAMP, "1", "0", -0.25)]


@pytest.mark.parametrize(
    ("slot_ids", "pairs"),
    [("", "07 10 21 32 43 54"), ("234567", "21 32 43 54 65 76"), ("ABCDEFGH", "AH BA CB DC ED FE")],
)
def test_a_crazyflies_six_differences_are_each_against_the_anchor_before_in_a_ring_of_eight(slot_ids, pairs):
    settings = {"driver.preset": "loco_tdoa2", "driver.slot_ids": list(slot_ids)}
    found = read(message("LogDataGeneric", values=[0.5] * 6), settings, set(pairs) - {" "})
    assert " ".join(each.anchor + each.reference for each in found) == pairs


@pytest.mark.parametrize("name", ["TwoWayRangeStamped", "DeviceRange", "UwbRange", "Ranging"])
def test_a_preset_of_ros_1_reads_the_port_to_ros_2_whose_fields_have_no_capitals(name):
    def ported(text):
        return re.sub(r"\b\w+(?=;|$)", lambda field: re.sub(r"(?<=[a-z])(?=[A-Z])", "_", field[0]).lower(), text)

    values, expected, *settings = CASES[name]
    types = Types({f"ros2_port/msg/{name}": ported(DEFINITIONS[name])})
    example = types.new(f"ros2_port/msg/{name}", header=header(STAMP), **{ported(key): values[key] for key in values})
    assert read(example, *settings) == [expected]


def test_three_ranges_packed_into_a_point():
    packed = TYPES.new("geometry_msgs/msg/PointStamped", header=header(STAMP), point={"x": 1.0, "y": 2.0, "z": 3.0})
    settings = {"driver.range": "point.x, point.y, point.z", "driver.anchor": "index", **METRES}
    assert read(packed, settings, "123") == [Range(STAMP, str(k), float(k)) for k in (1, 2, 3)]


def test_a_failed_ranging_is_dropped_and_a_driver_that_hides_one_is_warned_of():
    assert read(message("SensorUwb", mac_dest=1, distance=2.5, status=0x21)) == []
    assert "flags as errors" in driver_of(message("DistancesList")).notes[0]
    assert "shift" in driver_of(message("Float64"), topic="/dwm1001/tag/t/to/anchor/AN1/distance").notes[0]


def test_zero_stale_flagged_and_malformed_readings_are_counted():
    driver = driver_of(message("LogDataGeneric"))
    counts = [len(driver.ranges(message("LogDataGeneric", values=[0, 2.5, value]), 0.0)) for value in (3, 3, 4)]
    assert (counts, driver.dropped) == ([2, 0, 1], {"zero": 3, "stale": 3})
    short = message("RangeArray", ranges=[1.0, 2.0, 3.0], valid=[False, True])
    driver = driver_of(short)
    assert (len(driver.ranges(short, 0.0)), driver.dropped) == (1, {"invalid": 1, "malformed": 1})


@pytest.mark.parametrize(("distance", "kept"), [(0.1, False), (5.0, True), (31.0, False), (math.inf, False)])
def test_a_standard_range_outside_its_own_limits_is_no_reading(distance, kept):
    assert bool(read(message("Range", range=distance, min_range=0.2, max_range=30.0))) == kept


def test_a_stamp_of_zero_gives_way_to_the_time_of_receipt():
    example = message("Range", header=header(0.0, "1"), range=2.5)
    driver = driver_of(example)
    assert driver.ranges(example, RECEIPT) == [RECEIVED]
    assert "stamps of zero" in driver.notes[0]


def test_the_base_of_an_id_is_never_guessed():
    def anchor(example, configured):
        return read(example, anchors=configured)[0].anchor

    number = message("Ranging", anchorId=0x1151, range=1)
    assert [anchor(number, ids) for ids in (["0x1151"], ["1151"], ["0x1151", "4433"])] == ["0x1151", "4433", "4433"]
    text = message("UWBMeas", measurements=[{"id": "1151", "dist": 1.0}])
    assert anchor(text, ["0x1151", "0x47F", "4433"]) == "1151"
    assert anchor(message("Ranging", anchorId=10, range=1), ["0010"]) == "10"
    assert anchor(message("UWBMeas", measurements=[{"id": "c5a1", "dist": 1.0}]), ["C5A1"]) == "C5A1"


@pytest.mark.parametrize(
    ("anchors", "settings", "expected"),
    [
        ("012", {}, ["0", "1", "2"]),
        ("321", {}, ["1", "2", "3"]),
        ("12", {}, ["0", "1", "2"]),
        ("AB", {"driver.slot_ids": ["B", "A"]}, ["B", "A", "slot 2"]),
    ],
)
def test_slots_count_from_zero_unless_the_anchors_or_the_user_say_otherwise(anchors, settings, expected):
    assert [r.anchor for r in read(message("LinktrackTagframe0", dis_arr=[1, 2, 3]), settings, anchors)] == expected


def test_anchors_in_a_message_are_kept_unless_they_are_placeholders():
    places = {"A": {"x": 1.0}, "B": {}, "C": {}, "D": {"x": 99999.0}}
    example = message("UWBMeas", measurements=[{"id": i, "dist": 1.0, "location": p} for i, p in places.items()])
    driver = driver_of(example, anchors=())
    driver.ranges(example, RECEIPT)
    assert driver.anchors == {"A": (1.0, 0.0, 0.0)}


HOMEMADE = message("Homemade", links=[{"peer_address": 1, "dist_cm": 250.0, "quality": 9}, {"dist_cm": 1.0}])


def test_an_unknown_type_lists_its_fields_and_the_setting_to_write():
    with pytest.raises(InputError, match=r"millis, links\[\].peer_address, links\[\].dist_cm") as error:
        driver_of(HOMEMADE)
    advice = yaml.safe_load(str(error.value).split("\n", 1)[1])
    assert read(HOMEMADE, advice)[0] == RECEIVED


def test_a_user_adds_a_preset_in_yaml(tmp_path):
    preset = "mine/msg/Homemade:\n range: links[].dist_cm\n unit: cm\n anchor: links[].peer_address\n"
    (tmp_path / "presets.yaml").write_text(preset + " valid: links[].quality > 3\n")
    assert read(HOMEMADE, {"driver.presets_file": str(tmp_path / "presets.yaml")}) == [RECEIVED]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"range": "links[].dist"}, r"driver.range: .* has no value at links\[\].dist. Its fields are"),
        ({"range": "links[]"}, "has no value at"),
        ({"range": "links[.x"}, "is not a path"),
        ({"stamp": "millis"}, "device's own clock"),
        ({"unit": "yd"}, "set driver.unit"),
        ({"anchor": "topic"}, "set driver.topic"),
        ({"range": "millis"}, "runs over an array"),
        ({"preset": "RTLSstick"}, "the nearest is 'RTLSStick'"),
    ],
)
def test_a_wrong_description_names_its_setting(change, cause):
    description = {"range": "links[].dist_cm", "unit": "cm", "anchor": "links[].peer_address"}
    with pytest.raises(InputError, match=cause):
        driver_of(HOMEMADE, {"driver": description | change})


def test_a_topic_pattern_stands_for_each_link():
    settings = Settings({"driver.topic": "d/a{anchor}t{tag}", "tags.ids": ["7"]})
    assert range_topics(settings, ["1", "2"]) == ["d/a1t7", "d/a2t7"]
    assert range_topics(Settings(), []) == ["uwb/range"]
