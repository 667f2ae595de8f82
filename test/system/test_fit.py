"""The command that makes the shipped constants."""

from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

from benchmarks import jitter
from benchmarks.fit import constants, error_model, loss, search, trials
from nlos_localization.core.constants import SHIPPED


def test_the_shipped_constants_are_those_of_the_table_and_few_are_searched():
    table = constants.column(constants.ALL_SOURCES)
    assert {name: attrgetter(name)(SHIPPED) for name in table} == table
    assert set(search.START) < set(table) and len(search.START) <= 30


def test_the_search_moves_the_constants_that_matter_towards_the_minimum_and_no_other():
    start, best, rng = dict.fromkeys("abcd", 1.0), {"a": 3.0, "b": 0.3}, np.random.default_rng(0)

    def noisy_loss(values):
        return 0.05 * sum(np.log(values[name] / value) ** 2 for name, value in best.items()) + rng.normal(0, 0.05)

    probes = search.probes(np.ones(1), 200, len(start))
    differences = [noisy_loss(each.values(start, 1.0)) - noisy_loss(each.values(start, -1.0)) for each in probes]
    expected = {"a": search.STEP, "b": 1.0 / search.STEP, "c": 1.0, "d": 1.0}
    assert search.step(start, probes, differences) == pytest.approx(expected)


def test_the_error_model_is_found_in_errors_that_were_drawn_from_it():
    rng, count, links, period = np.random.default_rng(0), 4000, 4, 0.1
    keep, multipath, bias = np.exp(-period / 2.0), np.zeros((count, links)), np.zeros((count, links))
    for k in range(1, count):
        multipath[k] = keep * multipath[k - 1] + rng.normal(0, 0.05 * np.sqrt(1 - keep**2), links)
        begins, ends = rng.random((2, links)) < [[0.1 * period], [period / 1.5]]
        bias[k] = np.where(
            bias[k - 1] > 0, np.where(ends, 0, bias[k - 1]), np.where(begins, rng.uniform(0.5, 2, links), 0)
        )
    distance = rng.uniform(2.0, 20.0, (count, links))
    error = 0.01 * distance + [0.1, 0.2, 0.0, 0.1] + multipath + bias + rng.normal(0, 0.04, (count, links))
    t, link = np.meshgrid(period * np.arange(count), np.arange(links), indexing="ij")
    found = error_model.measure(error_model.Residuals(t.ravel(), link.ravel(), distance.ravel(), error.ravel()))
    expected = {"noise": 0.4, "multipath": 0.05, "multipath_time": 2.0, "link_offset": 0.08, "radio_scale": 0.0148}
    expected |= {"bias_time": 1.5, "onset_rate": 0.1}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.3)


def test_the_loss_feels_the_constants():
    trial, too_wide = trials.faulty("wrong_heading", 0), SHIPPED.changed({"bank.inflation": 1e3})
    assert loss.loss(trial, too_wide) > loss.loss(trial, SHIPPED) + 0.2


def test_a_draw_of_the_jitter_moves_every_constant_within_its_bound():
    for name in constants.column(constants.ALL_SOURCES):
        assert 0.0 < abs(attrgetter(name)(jitter.jittered(0)) / attrgetter(name)(SHIPPED) - 1.0) <= jitter.JITTER


def test_each_source_is_left_out_by_one_fold(shared):
    sources = {recording.name.partition("_")[0] for recording in trials.real_recordings(Path(shared))}
    assert sorted(sources) == sorted(" ".join(constants.FOLDS).split())
