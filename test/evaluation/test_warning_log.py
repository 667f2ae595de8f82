import numpy as np
import pytest

from nlos_localization import Localizer, Range
from nlos_localization.evaluation import warning_log
from nlos_localization.evaluation.warning_log import POLL_PERIOD, WarningLog
from nlos_localization.io.replay import replay_all

ANCHORS = {"A": (0, 0, 2), "B": (12, 0, 2), "C": (12, 9, 2), "D": (0, 9, 2), "E": (6, -1, 2), "F": (6, 10, 2)}


def ranges(start, end, place=(3, 4, 0), silent=""):
    """Exact ranges of a still tag, 40 a second."""
    names = [name for name in ANCHORS if name not in silent]
    for step, t in enumerate(np.arange(start, end, 0.025).tolist()):
        name = names[step % len(names)]
        yield Range(t, name, float(np.linalg.norm(np.subtract(ANCHORS[name], place))) + 1e-6 * step)


def watched(*parts):
    localizer = Localizer(ANCHORS, {"filter": "robust_ekf", "two_d_mode": True})
    log = WarningLog(localizer)
    replay_all(localizer, log.watch(each for part in parts for each in part))
    return log.finish(), localizer


def times(spans, code):
    return np.array([(span.start, span.end) for span in spans if span.code == code])


def test_a_gap_in_all_input_has_its_warnings_from_the_timeout_to_its_end():
    spans, _ = watched(ranges(0, 4), ranges(8, 10), ranges(12, 14))
    gaps = np.array([(5, 8), (11, 12)])
    assert times(spans, "input_silent") == pytest.approx(gaps, abs=POLL_PERIOD)
    one_round = 0.025 * len(ANCHORS)  # s: the filter gathers a range of each anchor before it uses them
    assert times(spans, "blind") == pytest.approx(gaps, abs=one_round + POLL_PERIOD)
    assert "for 4." in next(span.message for span in spans if span.code == "blind")


def test_a_wrong_stamp_is_no_gap():
    spans, _ = watched(ranges(0, 3), [Range(5000.0, "A", 5.4)], ranges(3, 6))
    assert not {"blind", "input_silent"} & {span.code for span in spans}


def test_each_silent_anchor_has_its_own_span():
    spans, _ = watched(ranges(0, 5), ranges(5, 25, silent="EF"), ranges(25, 28))
    assert sorted(span.subject for span in spans if span.code == "anchor_silent") == ["E", "F"]
    assert times(spans, "anchor_silent")[:, 1] == pytest.approx([25, 25], abs=1.5)


def test_restarts_in_quick_succession_are_told_apart():
    spans, localizer = watched(ranges(0, 5), ranges(5, 11, (10, 7, 0)), ranges(11, 17))
    first, second = times(spans, "restarted")
    assert localizer.status().restarts == 2
    assert 5 < first[0] == first[1] < 11 < second[0] == second[1] < first[0] + 10


def test_no_span_runs_backwards_when_the_clock_does():
    spans, _ = watched(ranges(100, 104), ranges(0, 4))
    assert "clock_jump" in {span.code for span in spans}
    assert all(0 <= span.end - span.start < 5 for span in spans)


def test_a_warning_between_two_readings_is_still_listed(monkeypatch):
    monkeypatch.setattr(warning_log, "POLL_PERIOD", 1000.0)
    spans, localizer = watched(ranges(0, 4), ranges(8, 10))
    assert {span.code for span in spans} == {problem.code for problem in localizer.problems_seen()}
    assert times(spans, "blind") == pytest.approx(np.array([(8, 8)]), abs=0.1)
