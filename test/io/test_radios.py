"""Radios' lines and frames. The samples follow the makers' firmware and manuals."""

import struct
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nlos_localization import Height, InputError, Position, Range, RangeDifference, Settings
from nlos_localization.io.radios.framing import LONGEST_LINE, Framer
from nlos_localization.io.radios.lines import LineParser, stamped


def frame(mark, head, nodes=b""):
    body = bytes([0x55, mark]) + (head if mark == 1 else struct.pack("<H", len(head) + len(nodes) + 5) + head) + nodes
    return body + bytes([sum(body) % 256])


def node(role, name, millimetres, width=1, spare=0):
    return (
        bytes([role]) + name.to_bytes(width, "little") + millimetres.to_bytes(3, "little") + b"\xa4\xa0" + bytes(spare)
    )


def anchor_frame(*entries):
    empty = b"\xff" + bytes(26)
    return b"\x55\0" + b"".join(entries) + empty * (30 - len(entries)) + bytes(83) + b"\xee"


LES = "0A1B[0.00,0.00,2.20]=1.48 1151[5.05,-3.16,0.40]=8.40 le_us=854 est[1.49,0.40,0.02,88]"
TWO = [Range(1.0, "0A1B", 1.48), Range(1.0, "1151", 8.4)]
SLOTS = [Range(1.0, "0", 1.48, "7"), Range(1.0, "2", 8.4, "7")]
POWERS = [Range(1.0, "3", 2.573, "7", -80.0, -82.0)]  # 0x0A0D mm: the bytes of a line's end
QORVO = [Range(1.0, "0x0001", 1.48), Range(1.0, "0x000a", 8.4)]
OWN_POSITION = [Position(1.0, 1.49, 0.4, 0.02)]
SAMPLES = {
    "listener lec": (b"POS,0,C584,1.49,0.40,0.02,88,x0D\r\nPOS,0,C584,nan,nan,nan,0,x0E\r\n", OWN_POSITION),
    "listener les": (b" 0) C584[1.49,0.40,0.02,88,x0D]\r\n", OWN_POSITION),
    "arduino": (b"from: 1786\t Range: 2.53 m\t RX power: -71.20 dBm\r\n", [Range(1.0, "1786", 2.53, None, -71.2)]),
    "json by tcp": (b'{"links":[{"A":"0A1B","R":"1.48"}]}{"links":[{"A":"1151","R":"8.4"}]}', TWO),
    "mc of a DW3000": (b"mc 00 000005c8 ffffffff 000020d0 ffffffff 2996 97 000f9bda t7:0 1a38\r\n", SLOTS),
    "qorvo cli": (
        b"SESSION_INFO_NTF: {session_handle=1, sequence_number=9, block_index=9, n_measurements=3\r\n"
        b' [mac_address=0x0001, status="SUCCESS", distance[cm]=148];\r\n [mac_address=0x0002, status="RX_TIMEOUT"];\r\n'
        b' [mac_address=0x000a, status="SUCCESS", distance[cm]=840, loc_az=2.50, RSSI[dBm]=-66.5]}\r\n',
        [QORVO[0], QORVO[1]._replace(rx_power=-66.5)],
    ),
    "qorvo json": (
        b'{"Block":9, "results":[{"Addr":"0x0001","Status":"Ok","D_cm":148,"CFO_100ppm":-60},'
        b'{"Addr":"0x0002","Status":"Err"},{"Addr":"0x000a","Status":"Ok","D_cm":840,"CFO_100ppm":12}]}\r\n',
        QORVO,
    ),
    "nxp": (
        b"APP     :INFO :TWR[0].nLos            : 1\r\n\x1b[0;32mAPP     :INFO :TWR[0].distance        : 148\x1b[0m\r\n"
        b"APP     :INFO :TWR[1].distance        : 65535\r\nAPP     :INFO :TWR[2].distance        : 840\r\n",
        [Range(1.0, "0", 1.48, nlos_flag=True), Range(1.0, "2", 8.4)],
    ),
    "anchor frame": (anchor_frame(b"\x07\x02" + bytes(9) + struct.pack("<8H", 148, 0, 840, *[0] * 5)), SLOTS),
    "node frame 1": (
        frame(3, b"\3\0" + bytes(20) + b"\1", b"\2\7" + b"\xd2\5\0\x90\1\0\x14\0\0" + bytes(9)),
        OWN_POSITION,
    ),
    "node frame 4": (frame(6, b"\1\0" + bytes(14) + b"\2", b"\6\0\0\0\0\7\0\0\0\2\0\xc8\5\0\2\xd0\x20\0"), SLOTS),
    "aoa frame": (frame(7, b"\1\7" + bytes(14) + b"\1", b"\2\3\x0d\x0a\0\x10\x27\xa4\xa0\0\0"), POWERS),
    "les": (f"dwm> {LES}\r\n".encode(), TWO),
    "lec": (b"DIST,2,AN0,0A1B,0.00,0.00,2.20,1.48,AN1,1151,5.05,-3.16,0.40,8.40,POS,1.49,0.40,0.02,88\r\n", TWO),
    "lep": (b"POS,1.49,0.40,0.02,88\r\n", [Position(1.0, 1.49, 0.4, 0.02)]),
    "json": (b'{"links":[{"A":"0A1B","R":"1.48"},{"A":"1151","R":"8.4"}]}\n', TWO),
    "json slots": (b'{"id":7,"range":[148,0,840,0,0,0,0,0]}\n', SLOTS),
    "at": (b"AT+RANGE=tid:7,mask:05,seq:65,range:(148,0,840,0)\r\n", SLOTS),
    "at ids": (b"AT+RANGE=tid:7,mask:03,seq:6,range:(148,840,0),rssi:(0.00,0.00,0.00),ancid:(0,2,-1)\r\n", SLOTS),
    "mc": (b"mc 05 000005c8 00001111 000020d0 00000000 0958 c0 40424042 t7:0\r\n", SLOTS),
    "tdoa": (b"TDOA,B,A,-0.2500\n", [RangeDifference(1.0, "B", "A", -0.25)]),
    "tag frame": (frame(1, b"\x07\x02" + bytes(18) + b"\xc8\x05\0\0\0\0\xd0\x20\0" + bytes(96)), SLOTS),
    "node frame 2": (frame(4, b"\x02\x07" + bytes(112) + b"\1", node(1, 3, 0x0A0D, spare=6)), POWERS),
    "node frame 3": (frame(5, b"\x02\x07" + bytes(14) + b"\2", node(1, 3, 0x0A0D) + node(2, 4, 900)), POWERS),
    "node frame 5": (frame(8, b"\x02\x07\0\0\0" + bytes(14) + b"\1", node(1, 3, 0x0A0D, 4)), POWERS),
}


def read(*pieces, anchors=(), tags=(), **driver):
    values = {f"driver.{key}": value for key, value in driver.items()}
    parser = LineParser(Settings({**values, "tags.ids": tags}), anchors)
    framer = Framer(parser.dropped)
    return [each for piece in pieces for line in framer.lines(piece) for each in parser.parse(line, 1.0)], parser


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_is_told_by_its_content_however_its_bytes_come(name):
    data, expected = SAMPLES[name]
    assert read(b"banner\r\n\xff\x55\x05\r\n\r\n", data)[0] == expected
    assert read(*(data[k : k + 1] for k in range(len(data))))[0] == expected


def test_the_shell_gives_the_anchors_and_on_request_its_own_position():
    found, parser = read(SAMPLES["les"][0], positions=True)
    assert found == SAMPLES["lep"][1] and parser.anchors == {"0A1B": (0, 0, 2.2), "1151": (5.05, -3.16, 0.4)}


@pytest.mark.parametrize("name", [name for name in SAMPLES if name != "nxp"])
def test_a_torn_line_gives_no_false_reading(name):
    """NXP's lines end with their number, so nothing shows that one is torn."""
    data, expected = SAMPLES[name]
    for cut in range(1, len(data) - 2):
        found = read(data, data[:cut], b"\n")[0] + read(data[cut:], b"\n")[0]
        assert {each[:4] for each in found if not isinstance(each, Position)} <= {each[:4] for each in expected}, cut


@given(
    st.lists(st.binary(max_size=60) | st.sampled_from([data[:40] for data, _ in SAMPLES.values()])),
    st.sampled_from(list(SAMPLES)),
)
def test_after_any_noise_it_reads_on(noise, name):
    data, expected = SAMPLES[name]
    assert read(*noise, b"\n" * 2100, data)[0][-len(expected) :] == expected or expected == OWN_POSITION


@given(st.sampled_from([data for data, _ in SAMPLES.values()]), st.data())
def test_no_changed_byte_makes_it_fail(data, draw):
    changed = bytearray(data)
    changed[draw.draw(st.integers(0, len(data) - 1))] = draw.draw(st.integers(0, 255))
    assert len(read(bytes(changed), b"\n")[0]) <= 8


@given(st.sampled_from(["les", "lec"]), st.integers(0, 5), st.data())
@settings(max_examples=300)
def test_one_damaged_line_neither_moves_nor_adds_nor_removes_an_anchor(name, place, draw):
    data = SAMPLES[name][0]
    at = draw.draw(st.integers(0, len(data) - 1))
    flipped = bytes([data[at] ^ (1 << draw.draw(st.integers(0, 7)))])
    lines = [data] * 5
    lines.insert(place, data[:at] + draw.draw(st.sampled_from([flipped, b""])) + data[at + 1 :])
    assert read(*lines)[1].anchors == {"0A1B": (0, 0, 2.2), "1151": (5.05, -3.16, 0.4)}


def test_anchors_survive_the_same_damage_twice_and_follow_a_new_survey():
    line = SAMPLES["les"][0]
    damaged, moved = line.replace(b"1151", b"1153"), line.replace(b"5.05", b"6.05")
    assert read(line * 50, damaged * 2)[1].anchors == read(line)[1].anchors
    assert read(line * 50, moved * 3)[1].anchors["1151"] == (6.05, -3.16, 0.4)


def test_a_printed_address_finds_its_anchor_however_that_is_spelt():
    arduino = b"from: A01\t Range: 2.53 m\n"
    assert [read(arduino, anchors=[name])[0][0].anchor for name in ("0A01", "0x0a01")] == ["0A01", "0x0a01"]
    assert [each.anchor for each in read(SAMPLES["qorvo json"][0], anchors=["1", "0xA"])[0]] == ["1", "0xA"]


def test_a_sketch_that_prints_raw_ranges_and_their_averages_gives_the_raw_ones():
    raw, expected = SAMPLES["arduino"]
    assert read(raw, SAMPLES["json"][0], raw)[0] == expected * 2


def test_a_listener_follows_one_tag():
    def lines(*tags):
        return [f"POS,0,000{tag},{tag}.00,0.00,0.00,88,x0D\n".encode() for tag in tags]

    found, parser = read(*lines(1, 2, 1, 2), tags=["0002"])
    assert [each.x for each in found] == [2, 2] and parser.dropped == {"other_tag": 2} and not parser.notes
    found, parser = read(*lines(1, 2, 1, 2), tags=["tag"])
    assert [each.x for each in found] == [1, 1] and "'0001' is followed: set tags.ids" in parser.notes[0]
    found, parser = read(*lines(9, 1, 1, 1))  # the first line's id is damaged
    assert [each.x for each in found][-2:] == [1, 1] and not parser.notes
    found, parser = read(*lines(1, 1), tags=["0002"])
    assert not found and "none of '0002'" in parser.notes[0]


def test_an_endless_line_is_counted_once_and_takes_no_memory():
    framer = Framer(dropped := Counter())
    assert not [line for _ in range(500) for line in framer.lines(b"x" * 1000)] and len(framer._rest) <= LONGEST_LINE
    assert list(framer.lines(b"x\nnext\n")) == ["next"] and dropped == {"endless_line": 1}


def test_any_other_line_is_read_by_a_pattern():
    pattern = r"from: (?P<anchor>\w+)\s+Range: (?P<range>\d+) cm\s+RX power: (?P<rx_power>\S+)(?: h=(?P<height>\d+))?"
    found, parser = read(b"boot\nfrom: 1A Range: 148 cm RX power: -61.5 h=50\n", format=pattern, unit="cm")
    assert found == [Height(1.0, 0.5), Range(1.0, "1A", 1.48, None, -61.5)] and parser.dropped == {"other_line": 1}


@pytest.mark.parametrize("given", ["decawave", "(?P<anchor>", r"(?P<anchor>\w+)", r"(?P<id>\w+) (?P<range>\d+)"])
def test_a_bad_format_is_refused(given):
    with pytest.raises(InputError, match="driver.format"):
        read(format=given)


def test_a_published_line_keeps_its_time():
    assert LineParser(Settings()).parse(stamped(1.0, LES), 99.0) == TWO
