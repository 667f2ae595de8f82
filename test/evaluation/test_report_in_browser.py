"""The page of a sparse run, of a comparison, and of a run without anchors. The first two draw known results."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from commands import command
from evaluation.browser import WINDOW, Reader, launched_browser

from nlos_localization import Estimate, LinkReport
from nlos_localization.evaluation.recorder import record
from nlos_localization.evaluation.report import write_report
from nlos_localization.evaluation.summary import summarize
from nlos_localization.evaluation.warning_log import WarningSpan
from nlos_localization.io.tracks import Track
from nlos_localization.site.floor_plan import WALL, FloorPlan

EPOCH = 1_700_000_000  # s: the runs have Unix times, and the page shows the seconds after this
ANCHORS = {f"A{k}": (8.0 * (k % 5), 12.0 * (k // 5), 2.0) for k in range(10)}
PLAN = FloorPlan(np.pad(np.zeros((12, 32), np.uint8), 1, constant_values=WALL), 1.0, (-1.0, -1.0, 0.0))
REMEDY = "This sentence stands for the cause, which can be long. " * 3 + "Check the anchors."
WORST = 120.0  # s: a lone pose in a gap of 40 s
ALL_BLOCKED = 180.0  # s: from here on
MARKUP = "<b>x</b>&amp;"


def true_position(t):
    return np.array([2.0 + 0.1 * t, 6.0, 0.002 * t])


def truth():
    t = np.arange(0.0, 201.0, 0.2)
    return Track(EPOCH + t, np.array([true_position(each) for each in t]))


def pose(t, error, stddev=0.2):
    """At height zero, with an unknown heading, and off the truth along y."""
    position = true_position(t) * (1, 1, 0) + (0, error, 0)
    covariance = np.diag([stddev**2, stddev**2, 1e-6, 0, 0, math.pi**2 / 3])
    return Estimate(EPOCH + t, position, np.eye(4)[3], np.array([0.1, 0, 0]), np.zeros(3), covariance, np.eye(6), False)


def link(t, anchor, bias, residual=None):
    residual = bias if residual is None else residual
    return LinkReport(EPOCH + t, anchor, 10.0, residual=residual, p_nlos=1.0 if bias else 0.0, bias=bias, status="used")


def warning(code, subject, start, end):
    return WarningSpan(code, subject, EPOCH + start, EPOCH + end, REMEDY)


def sparse_run():
    times = [*np.arange(0.0, 100.0), WORST, *np.arange(140.0, 201.0)]
    errors = {1.0: 5.0, WORST: 4.0}  # the larger is in the first 5 s, which are not scored
    results = [pose(t, errors.get(t, 0.25), stddev=30.0 if t == 60 else 0.2) for t in times]
    for t in times:
        biases = dict.fromkeys(ANCHORS, 0.8 if t >= ALL_BLOCKED else 0.0)
        biases["A7"] = 11.0 if t == 50 else 0.5 if t >= 40 else 0.0
        results += [link(t, name, bias, -0.39 if t == 160 else None) for name, bias in biases.items()]
    warnings = [
        warning("anchor_silent", "A1", 20, 70),
        warning("anchor_silent", "A2", 40, 90),
        *(warning("restarted", "", t, t) for t in (150, 153, 156)),
        *(warning(code, "", 170, 200) for code in ("ambiguous_position", "ranges_disagree", "uncalibrated", "blind")),
    ]
    return replace(record(results), warnings=tuple(warnings))


def steady_run(error, blocked, code):
    times = np.arange(0.0, 61.0)
    links = [link(t, name, 1.0 if name == blocked else 0.0) for t in times for name in ("A0", "A1", MARKUP)]
    return replace(record([*(pose(t, error) for t in times), *links]), warnings=(warning(code, blocked, 10, 50),))


@pytest.fixture(scope="module")
def browser():
    with launched_browser() as launched:
        yield launched


def reader_of(browser, folder, anchors, runs, **remarks):
    write_report(folder / "r.html", "hall", anchors, runs, summarize(runs, truth()), plan=PLAN, **remarks)
    return Reader(browser, folder / "r.html")


@pytest.fixture(scope="module")
def sparse_page(browser, tmp_path_factory):
    remarks = {"notes": ["floor plan from map.yaml"], "faults": ["a table is cut short"]}
    return reader_of(browser, tmp_path_factory.mktemp("sparse"), ANCHORS, {"link_state": sparse_run()}, **remarks)


@pytest.fixture(scope="module")
def comparison_page(browser, tmp_path_factory):
    anchors = {"A0": (0, 0, 2), "A1": (10, 0, 2), MARKUP: (5, 8, 2)}
    runs = {"near": steady_run(0.1, "A0", "anchor_frozen"), "far": steady_run(6.0, MARKUP, "anchor_moved")}
    return reader_of(browser, tmp_path_factory.mktemp("comparison"), anchors, runs | {"<i>lost": record([])})


@pytest.fixture
def sparse(sparse_page):
    sparse_page.start_again()
    yield sparse_page
    sparse_page.check_sound()


@pytest.fixture
def comparison(comparison_page):
    if comparison_page.page.input_value("#run") != "near":
        comparison_page.page.select_option("#run", "near")
    comparison_page.start_again()
    yield comparison_page
    comparison_page.check_sound()


def in_window(box):
    return box["top"] >= 0 and box["bottom"] <= WINDOW["height"]


def test_each_warning_is_listed_with_its_code_remedy_and_times_and_has_its_own_bar(sparse):
    labels = sparse.texts("#warnings li code")
    assert labels[:3] == ["anchor_silent A1", "anchor_silent A2", "restarted"]
    assert sparse.texts("#panel-warnings .ytick") == labels
    assert all(REMEDY in item for item in sparse.texts("#warnings li"))
    times = sparse.texts("#warnings button")
    assert times[:5] == ["20.0–70.0 s", "40.0–90.0 s", "150.0 s", "153.0 s", "156.0 s"]

    bars = sparse.boxes("#panel-warnings .point path")
    assert len(bars) == len(times)
    first, second, *restarts = bars[:5]
    assert (first["left"], first["right"]) == pytest.approx([sparse.pixel("warnings", t)[0] for t in (20, 70)], abs=1)
    assert first["bottom"] <= second["top"]
    assert restarts[0]["left"] + 2 < restarts[0]["right"] < restarts[1]["left"]
    assert "20.0–70.0 s" in sparse.texts("#panel-warnings .bartext")[0]
    assert all(map(in_window, [*bars, *sparse.boxes("#panel-warnings .xtick")]))


def test_the_readout_has_all_blocked_anchors_and_warnings_in_view(sparse):
    sparse.point_at(190)
    assert sparse.blocked_anchors() == list(ANCHORS)
    assert len(sparse.boxes("#map-moment .blocked")) == len(ANCHORS)
    assert len(sparse.texts("#readout .warning")) == 4
    assert all(map(in_window, sparse.boxes("#readout tr, #readout .warning")))


def test_a_readout_that_is_too_long_gives_up_the_clear_links_first(sparse):
    sparse.page.evaluate("document.getElementById('readout').style.maxHeight = '135px'")
    sparse.point_at(45)
    lines = sparse.readout(), sparse.blocked_anchors(), sparse.texts("#readout .warning code")
    sparse.page.evaluate("document.getElementById('readout').style.maxHeight = ''")
    assert "Clear links: 9" in lines[0]
    assert lines[1:] == (["A7"], ["anchor_silent A1", "anchor_silent A2"])


def test_a_click_pins_the_moment(sparse):
    sparse.mouse.click(*sparse.pixel("links", 80))
    sparse.point_at(20)
    assert "at 80.0 s" in sparse.readout()
    sparse.page.click("#unpin")
    sparse.point_at(30)
    assert "at 30.0 s" in sparse.readout()


def test_a_blocked_link_has_its_bias_even_where_one_range_is_short(sparse):
    sparse.point_at(160)
    assert sparse.texts("#readout tr.blocked td") == ["A7", "blocked", "0.50", "-0.39"]


def test_a_gap_has_no_pose_and_no_links(sparse):
    sparse.point_at(110)
    assert "no pose" in sparse.readout() and "No recent range: A0, A1" in sparse.readout()
    assert sparse.boxes("#map-moment path") == []


def test_one_outlier_does_not_hide_where_a_link_was_blocked(sparse):
    sparse.page.select_option("#shading", label="Where A7 was blocked (75 %)")
    traces = sparse.traces("map")
    assert max(traces["clear"]["x"]) < min(traces["blocked"]["x"]) == true_position(40)[0]
    assert traces["blocked"]["marker"]["cmax"] == 0.5


def test_the_worst_moment_is_in_the_table_the_plot_and_the_readout(sparse):
    figures = dict(zip(sparse.texts("#figures th"), sparse.texts("#figures td")))
    assert (figures["max xy (m)"], figures["max at (s)"]) == ("4.000", "120.0")
    # A line would draw nothing for this pose, which lies between two gaps.
    dots = sparse.traces("error")["link_state dots"]
    assert (dots["x"], dots["y"]) == ([WORST], [4.0])
    (unscored,) = sparse.layout("error")["shapes"]
    assert (unscored["x0"], unscored["x1"]) == (0, 5)

    sparse.point_at(1)
    assert "error 5.000 m (not scored)" in sparse.readout()
    sparse.page.click("#figures button")
    assert "Truth (14.00, 6.00, 0.24) m, horizontal error 4.000 m\n" in sparse.readout()


def test_the_axis_holds_the_truth_and_an_unknown_heading_has_no_line(sparse):
    low, high = sparse.axis("z", "y")
    assert low < 0 and high > true_position(200)[2]
    assert "unknown throughout" in sparse.page.inner_text("#panel-heading")
    assert sparse.boxes("#panel-heading path") == []


def test_the_map_stays_still_under_the_pointer_and_the_wheel_scrolls_the_page(sparse):
    names = sparse.boxes("#map-names span")
    view = sparse.axis("map", "x")
    sparse.mouse.move(*sparse.pixel("map", true_position(60)[0], 6.25))
    assert "at 60.0 s" in sparse.readout()
    assert sparse.boxes("#map-moment .ellipse")[0]["width"] > WINDOW["width"]
    assert sparse.boxes("#map-names span") == names

    before = sparse.page.evaluate("scrollY")
    sparse.mouse.wheel(0, 200)
    sparse.page.wait_for_function("goal => Math.abs(scrollY - goal) < 1", arg=before + 200)
    assert sparse.axis("map", "x") == view


def test_anchors_names_have_a_backing_and_arrows_are_not_filled(sparse):
    assert sparse.texts("#map-names span") == list(ANCHORS)
    assert set(sparse.styles("#map-names span", "backgroundColor")) == {"rgb(255, 255, 255)"}
    assert set(sparse.styles("#map-arrows path", "fill")) == {"none"}


def test_a_note_does_not_look_like_a_warning(sparse):
    note, fault, warnings = (sparse.styles(part, "backgroundColor") for part in ("#notes", "#faults", "#warnings ul"))
    assert note != fault == warnings


def test_a_comparison_has_the_plan_and_every_filters_warnings_and_track(comparison):
    assert comparison.texts("#warnings summary") == ["near: anchor_frozen", "far: anchor_moved", "<i>lost: no warnings"]
    assert len(comparison.boxes("#map-plot image")) == 1
    for panel in ("map", "error", "error-distribution"):
        assert {"near", "far"} <= set(comparison.traces(panel))


def test_a_box_takes_a_filter_out_of_the_comparison_and_puts_it_back(comparison):
    box = comparison.page.get_by_label("far", exact=True)
    box.uncheck()
    without = set(comparison.traces("error")), comparison.axis("error", "y")
    box.check()
    assert "far" not in without[0] and without[1] == pytest.approx([0, 0.11])
    assert "far" in comparison.traces("error")


def test_each_quantity_is_drawn_once(comparison):
    drawn = comparison.page.eval_on_selector_all("svg", "all => all.map((svg) => svg.closest('.panel, #map')?.id)")
    over_time = ["warnings", "links", "error", "radius", "x", "y", "z", "speed", "residuals"]
    panels = [*over_time, "error-distribution", "residual-distribution"]
    assert set(drawn) - {None} == {"map", *(f"panel-{name}" for name in panels)}
    assert len(comparison.boxes(".js-plotly-plot")) == 1 + len(panels)


def test_switching_the_filter_keeps_the_moment_and_the_zoom_and_a_double_click_gives_its_own_axes(comparison):
    comparison.drag(comparison.pixel("links", 20), comparison.pixel("links", 40))
    comparison.drag(comparison.pixel("map", 3, 4), comparison.pixel("map", 7, 8))
    comparison.point_at(30)
    zoom = comparison.axis("y", "x"), comparison.axis("map", "y")
    assert zoom[0] == pytest.approx([20, 40], abs=0.2) and zoom[1] == pytest.approx([4, 8], abs=0.1)
    assert comparison.blocked_anchors() == ["A0"] and comparison.axis("y", "y")[1] < 7

    comparison.page.select_option("#run", "far")
    assert (comparison.axis("y", "x"), comparison.axis("map", "y")) == zoom
    assert "far at 30.0 s" in comparison.readout() and comparison.blocked_anchors() == [MARKUP]
    assert "anchor_moved" in comparison.readout() and "anchor_frozen" not in comparison.readout()

    comparison.page.keyboard.down("Shift")
    comparison.drag(comparison.pixel("links", 35), comparison.pixel("links", 25))
    comparison.page.keyboard.up("Shift")
    assert comparison.axis("y", "x") == pytest.approx([30, 50], abs=0.3)

    comparison.mouse.dblclick(*comparison.pixel("links", 35))
    comparison.mouse.dblclick(*comparison.pixel("map", 5, 6))
    assert comparison.axis("y", "x") == [0, 60] and "pinned" not in comparison.readout()
    for panel in ("y", "map"):
        low, high = comparison.axis(panel, "y")
        assert low < 6 and high > 12


def test_users_names_stay_text_and_a_filter_without_a_pose_can_be_chosen(comparison):
    assert MARKUP in comparison.texts("#map-names span") and MARKUP in comparison.texts("#panel-links .ytick")
    comparison.point_at(30)
    comparison.page.select_option("#run", "<i>lost")
    assert comparison.readout().startswith("<i>lost at 30.0 s\nThe filter gave no pose")


def test_a_radios_own_positions_give_a_page_without_anchors(browser, tmp_path):
    (tmp_path / "positions.csv").write_text("t,x,y\n" + "".join(f"{k / 10},{k / 20},1\n" for k in range(100)))
    outputs = tmp_path / "out"
    outputs.mkdir()
    assert command("run", tmp_path, "--out", outputs / "t.csv", "--report", outputs / "r.html") == 0
    reader = Reader(browser, outputs / "r.html")
    reader.start_again()
    reader.mouse.move(*reader.pixel("x", 8.0))
    x, y = re.search(r"Pose \((\S+), (\S+),", reader.readout()).groups()
    assert (float(x), float(y)) == pytest.approx((4.0, 1.0), abs=0.2)
    assert reader.boxes("#panel-links, #anchors, #map-names span") == []
    reader.check_sound()
