import json
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

from nlos_localization import Estimate, LinkReport
from nlos_localization.evaluation import plots
from nlos_localization.evaluation.picture import write_picture
from nlos_localization.evaluation.recorder import LinkLog, Run, record
from nlos_localization.evaluation.report import write_report
from nlos_localization.evaluation.summary import summarize
from nlos_localization.evaluation.warning_log import WarningSpan
from nlos_localization.io.tracks import Track
from nlos_localization.simulation.site import WORKSHOP


def page_of(path, title, anchors, runs, truth, notes=()):
    write_report(path, title, anchors, runs, summarize(runs, truth), notes)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text.append(data)


def data_of(path):
    return json.loads(next(part for part in Page(path).text if part.startswith('{"span":')))


def circle(duration, noise=0.0, offset=0.0):
    t = np.arange(0.05, duration, 0.1)
    position = np.column_stack([9 + 4 * np.cos(t / 5) + offset, 6 + 4 * np.sin(t / 5), 0 * t])
    position += noise * np.random.default_rng(0).normal(size=position.shape)
    return Track(t, position, covariance=np.tile(np.eye(3) * 0.01, (len(t), 1, 1)))


def run_of(track, ids, rate=40):
    """The first anchor is blocked in the second half."""
    t = np.arange(0, track.t[-1], 1 / rate)
    anchor = np.arange(len(t)) % len(ids)
    blocked = (anchor == 0) & (t > t[-1] / 2)
    residual = blocked + np.random.default_rng(0).normal(0, 0.05, len(t))
    return Run(track, LinkLog(tuple(ids), t, anchor, residual, blocked * 1.0), {})


def estimate(t):
    return Estimate(t, np.array([t, 0, 0]), np.eye(4)[3], np.zeros(3), np.zeros(3), np.eye(6), np.eye(6), False)


def test_the_recorder_orders_poses_and_only_counts_ranges_that_were_not_judged():
    unknown = [LinkReport(1.0, f"id{index}", 3.0, status="unknown_anchor") for index in range(100)]
    used = LinkReport(2.0, "A", 3.0, residual=0.5, p_nlos=0.75, status="used")
    run = record([*map(estimate, np.arange(1200.0)), *unknown, used, estimate(0.5)])
    assert run.track.position[:, 0].tolist() == [0, 0.5, *range(1, 1200)]
    assert (run.links.ids, run.links.residual.tolist(), run.links.blocked.tolist()) == (("A",), [0.5], [True])
    assert run.unused == {"unknown_anchor": 100}


def test_without_truth_the_odd_filter_stands_out():
    runs = {name: run_of(circle(20, offset=offset), "AB") for name, offset in (("a", 0), ("b", 0.1), ("c", 2.1))}
    headings, *rows = summarize(runs, None).table()
    assert [row[headings.index("off median (m)")] for row in rows] == ["0.100", "0.000", "2.000"]
    assert float(rows[0][headings.index("NLOS (%)")]) == pytest.approx(25, abs=0.2)


def test_the_timeline_shows_when_a_link_was_blocked_or_silent():
    links = run_of(circle(20), "AB").links
    names = plots.busiest_links(links, dict.fromkeys("BAC"))
    clear, blocked, silent = plots.draw_status(Figure().subplots(), links, names, np.array([0, 20.0])).get_array()
    half = len(blocked) // 2
    assert (clear.max(), blocked[: half - 2].max(), blocked[half + 2 :].min()) == (0, 0, 1)
    assert silent.mask.all()


def test_users_text_stays_text_and_the_page_loads_nothing(tmp_path):
    ids = ["<script>x</script>", "$\\oops$", "a&b", "bell\a"]
    anchors = {name: (index, index % 2, 0) for index, name in enumerate(ids)}
    runs = {"<i>mine": run_of(circle(20, offset=0.25), ids), "lost": record([])}
    page_of(tmp_path / "r.html", "</title><b>\udcff", anchors, runs, circle(20), ["<img src=x>"])
    page = Page(tmp_path / "r.html")
    assert page.tags.count("script") == 3  # the data, plotly.js and ours
    assert not {"i", "b", "img", "link"} & set(page.tags)
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert {*ids[:3], "<i>mine", "<img src=x>", "0.250", "lost gave no pose"} <= set(page.text)


def test_a_truth_on_another_clock_is_said_and_the_page_is_still_written(tmp_path):
    truth = Track(circle(20).t + 1e9, circle(20).position)
    page_of(tmp_path / "r.html", "", {"A": (0, 0, 0)}, {"ekf": run_of(circle(0.1), "A")}, truth)
    text = Page(tmp_path / "r.html").text
    assert any("one clock" in part for part in text)
    assert data_of(tmp_path / "r.html")["runs"][0]["truth"] is None


def test_three_hours_among_500_anchors_make_a_small_page_that_keeps_the_peaks(tmp_path):
    anchors = {str(index): (index % 25, index // 25, 2) for index in range(500)}
    track = circle(10_800, noise=0.3)
    track.position[[40_001, 70_003], 0] += 30, 20
    warnings = [
        WarningSpan("anchor_silent", str(k % 500), k / 2, k / 2 + 0.2, "Check it. " * 20) for k in range(20_000)
    ]
    run = replace(run_of(track, anchors), warnings=(*warnings, WarningSpan("blind", "", 10_700, 10_701, "")))
    page_of(tmp_path / "r.html", "long", anchors, {"ekf": run}, circle(10_800))
    assert (tmp_path / "r.html").stat().st_size < 10_000_000
    (shown,) = data_of(tmp_path / "r.html")["runs"]
    assert sorted(shown["poses"]["error"])[-2:] == pytest.approx([20, 30], abs=1.5)
    assert len(shown["warnings"]) < 20 and shown["warnings"][-1]["code"] == "blind"


def test_the_picture_shows_both_tracks_and_the_blockage(tmp_path):
    runs = {name: run_of(circle(30, offset=offset), WORKSHOP.anchors) for name, offset in (("a", 0.1), ("b", 1))}
    write_picture(tmp_path / "p.png", WORKSHOP.anchors, runs, circle(30), WORKSHOP.walls)
    pixels = (imread(tmp_path / "p.png")[..., :3] * 255).round().astype(int) @ (65536, 256, 1)
    assert np.count_nonzero(pixels == int(plots.BLOCKED[1:], 16)) > 3000
    assert all(np.count_nonzero(pixels == int(plots.colour(index)[1:], 16)) > 200 for index in (0, 1))


@pytest.mark.parametrize("count", [0, 1, 499, 500, 1000])
def test_a_run_of_any_length_is_recorded_whole(count):
    assert record(map(estimate, np.arange(float(count)))).track.covariance.shape == (count, 3, 3)


def test_the_page_has_each_pose_and_each_links_state(tmp_path):
    anchors, track = {"A": (0, 0, 2), "B": (8, 0, 2)}, circle(20, offset=0.25)
    page_of(tmp_path / "r.html", "", anchors, {"ekf": run_of(track, "AB")}, circle(20))
    (shown,) = data_of(tmp_path / "r.html")["runs"]
    assert shown["poses"]["x"] == pytest.approx(track.position[:, 0], abs=0.001)
    assert set(shown["poses"]["xSpread"]) == {0.2}
    blocked, clear = shown["links"]["anchors"]
    assert (set(blocked["nlos"][:98]), set(blocked["nlos"][102:]), set(clear["nlos"])) == ({0}, {1}, {0})
    assert np.mean(blocked["residual"][-50:]) == pytest.approx(1.0, abs=0.05)


def test_the_heading_is_drawn_only_while_it_is_known(tmp_path):
    turned = np.array([0, 0, np.sqrt(0.5), np.sqrt(0.5)])
    run = record(replace(estimate(float(t)), orientation=turned, heading_known=t >= 2) for t in range(4))
    page_of(tmp_path / "r.html", "", {}, {"ekf": run}, None)
    assert data_of(tmp_path / "r.html")["runs"][0]["poses"]["heading"] == [None, None, 90, 90]


def test_a_picture_marks_a_value_between_two_gaps():
    t = np.array([*np.arange(0, 10, 0.1), 20, *np.arange(30, 40, 0.1)])
    axes = Figure().subplots()
    plots.draw_series(axes, {"ekf": (t, np.where(t == 20, 9.0, 1.0))}, np.array([0, 40.0]))
    (line,) = axes.lines
    assert line.get_ydata()[line.get_markevery()].tolist() == [9.0]


def test_a_picture_tells_ids_of_any_script_apart(tmp_path):
    for number, name in enumerate(("北门", "南门")):
        with plots.saved_figure(tmp_path / f"{number}.png", 2, 1) as figure:
            figure.text(0.1, 0.5, plots.literal(name))
    assert (imread(tmp_path / "0.png") != imread(tmp_path / "1.png")).any()
