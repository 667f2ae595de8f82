"""What each release offered is still offered.

The nodes' topics and services need ROS, and are checked in dds/test_released_topics.py.
"""

import math
from pkgutil import resolve_name

import pytest
from system import interface

from nlos_localization import Localizer, Range
from nlos_localization.evaluation.metrics import evaluate
from nlos_localization.evaluation.recorder import record
from nlos_localization.filters import StateFilter
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay
from nlos_localization.simulation.simulator import Simulator

PINNED = {release.name: interface.pinned(release) for release in interface.RELEASES}
each_release = pytest.mark.parametrize("pinned", PINNED.values(), ids=list(PINNED))


def each_of(section):
    """Runs a test for each name in this section of each release, with what was released under that name."""
    cases = [
        pytest.param(name, released, id=f"{release}-{name}")
        for release, pinned in PINNED.items()
        for name, released in pinned.get(section, {}).items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@each_of("names")
def test_names_are_still_offered(name, released):
    assert set(released) - set(interface.names()[name]) == set()


def test_entry_points_load():
    released = [name for pinned in PINNED.values() for name in pinned["names"].get("entry points", ())]
    assert all(callable(interface.entry_points()[name].load()) for name in released)


@each_release
def test_exported_and_documented_names_import(pinned):
    assert all(resolve_name(name) is not None for name in pinned["attributes"])


@each_of("class attributes")
def test_a_plugin_inherits_the_same_attributes(name, released):
    assert repr(resolve_name(name)) == released


@each_of("required methods")
def test_a_plugin_needs_no_further_method(name, released):
    assert resolve_name(name).__abstractmethods__ <= set(released)


@each_of("signatures")
def test_calls_and_fields_keep_their_meaning(name, released):
    """An argument may gain a default, and optional ones may follow."""
    present = interface.signature(name)
    kept = [each if each in released else each.partition("=")[0] for each in present]
    positional = [each for each in released if not each.startswith("*")]
    assert kept[: len(positional)] == positional
    assert set(released) <= set(kept)
    assert all("=" in each or each.startswith("**") for each in set(present) - set(released))


@each_of("flags")
def test_commands_keep_their_flags(name, released):
    present = interface.flags(name)
    for flag, (count, default, choices, _) in released.items():
        assert present[flag][:2] == [count, default], flag
        assert not present[flag][2] or (choices and set(choices) <= set(present[flag][2])), flag
    assert {flag for flag in present if present[flag][3]} <= {flag for flag in released if released[flag][3]}


@each_release
def test_parameters_keep_their_types_defaults_and_units_and_allow_no_less(pinned):
    present = interface.parameters()
    for name, (*meaning, minimum, maximum, choices) in pinned["parameters"].items():
        *meaning_now, minimum_now, maximum_now, choices_now = present[name]
        assert meaning_now == meaning, name
        assert minimum_now is None or (minimum is not None and minimum_now <= minimum), name
        assert maximum_now is None or (maximum is not None and maximum_now >= maximum), name
        assert not choices_now or (choices and set(choices) <= set(choices_now)), name


class Onlooker(StateFilter):
    """Keeps the state that it is given, to be looked at."""

    state = None

    def update(self, state, observation, report):
        Onlooker.state = state
        report.residual, report.p_nlos, report.status = 0.0, 0.0, "used"


@each_release
def test_the_status_and_the_results_keep_their_fields(pinned, plugin):
    simulator = Simulator(seed=1)
    step = simulator.run(2.0)
    localizer = Localizer(simulator.anchors, simulator.settings)
    run = record(replay(localizer, step.measurements))
    localizer.add(Range(2.0, "A1", math.nan))
    status = localizer.status()
    record(replay(Localizer(simulator.anchors, {"filter": plugin("onlooker", Onlooker)}), step.measurements))
    results = {
        "status": status,
        "anchor status": status.anchors["A1"],
        "input status": status.inputs["range"],
        "problem": localizer.problems_seen()[0],
        "localizer": localizer,
        "simulator": simulator,
        "step": step,
        "truth": step.truth,
        "run": run,
        "track": run.track,
        "links": run.links,
        "source": open_input(interface.RELEASE_1 / "recording"),
        "state": Onlooker.state,
    }
    for name, fields in pinned["fields"].items():
        assert [field for field in fields if not hasattr(results[name], field)] == [], name
    assert set(pinned["figures"]) <= set(evaluate(run.track, step.truth))
    assert set(pinned.get("blocks", ())) <= set(Onlooker.state.blocks)
