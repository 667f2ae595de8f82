"""Real radios repeat values, share stamps and pause, and real IMUs are off by a few percent: all that must pass."""

from itertools import islice
from types import SimpleNamespace

from nlos_localization import Localizer
from nlos_localization.engine import supervisor
from nlos_localization.engine.agreement import AgreementMonitor
from nlos_localization.engine.findings import Findings
from nlos_localization.io.input import open_input

# What is really wrong with a recording. Each ghent anchor's log ends at a different time.
TRUE_FAULTS = {"ghent": {"anchor_silent", "too_few_anchors"}, "rcv": {"input_silent", "blind", "not_positive"}}


class Sink:
    """Takes the Tracker's place: the sensors decide without it, and it would take a minute."""

    restarts, motion_model, heading_known = 0, "constant_velocity", True
    height_unobservable, initial_yaw, state = False, None, None

    def __init__(self, *_, **__):
        self.flush = self.assess = lambda *_: None
        self.offsets, self.findings = lambda: lambda _: 0.0, Findings(0.1, 3)
        self.agreement, self.triangulator = (
            AgreementMonitor(None),
            SimpleNamespace(problems=dict, confirms_track=False, stands_for_anchors=lambda _: 0),
        )

    def add(self, _, __, report):
        if report:
            report.residual, report.p_nlos, report.status = 0.0, 0.0, "used"


def test_nothing_good_is_dropped_or_held_back_in_the_first_4000_rows_of_any_recording(shared, monkeypatch):
    monkeypatch.setattr(supervisor, "Tracker", Sink)
    for folder in sorted(path.parent for path in shared.glob("recordings/*/ranges.csv")):
        source, negative = open_input(folder), 0
        localizer = Localizer(source.anchors, source.settings)
        for measurement in islice(source.measurements(), 4000):
            negative += getattr(measurement, "range", 1.0) <= 0.0
            localizer.add(measurement)
        assert localizer.flush() == [], folder.name
        dropped = [item for account in localizer.status().inputs.values() for item in account.dropped.items()]
        assert dropped == ([("not_positive", negative)] if negative else []), folder.name
        codes = {problem.code for problem in localizer.problems_seen()}
        assert codes <= TRUE_FAULTS.get(folder.name.partition("_")[0], set()), folder.name
