"""A hand-made leader, and the Context in which a doubt sees it."""

import math

import numpy as np

from nlos_localization import Settings
from nlos_localization.core.blocks import HEADING
from nlos_localization.core.constants import SHIPPED
from nlos_localization.core.kinematics import WHEEL_ODOMETRY
from nlos_localization.engine.hypotheses.bank import HypothesisBank
from nlos_localization.engine.hypotheses.context import Context
from nlos_localization.engine.hypotheses.hypothesis import Assumptions, Hypothesis
from nlos_localization.engine.hypotheses.turns import Turns
from nlos_localization.engine.initializer import Initializer
from nlos_localization.filters.link_state import LinkState
from nlos_localization.motion.predictor import Predictor
from nlos_localization.site.anchors import Site

CONSTANTS = SHIPPED.bank
SETTINGS = Settings({"two_d_mode": True})
ROOM = {"A": (-5, -4, 2), "B": (5, -4, 2), "C": (6, 4, 2), "D": (-4, 5, 2), "E": (0, -5, 1), "F": (-2, 4, 1)}
HERE, ELSEWHERE = (1.0, 1.0, 0.0), (-2.0, -2.0, 0.0)
NEARBY = 1.4, 1.0, 0.0  # so near to HERE that a rival there is less probable than the leader
NOW = 100.0  # s
AS_CONFIGURED = Assumptions()


def hypothesis(place=HERE, yaw=None, stddev=0.05, log_weight=0.0, assumes=AS_CONFIGURED, on_wheels=False):
    predictor = Predictor(SETTINGS, True)
    state = predictor.new_state(NOW)
    heading = None if yaw is None else (yaw, 0.01)
    predictor.place(state, predictor.at_rest(np.array(place), stddev**2 * np.eye(3)), heading)
    if on_wheels:
        state.kinematics = state.kinematics._replace(model=WHEEL_ODOMETRY)
    LinkState(SETTINGS).start(state)
    return Hypothesis(state, None, assumes, log_weight)


def bank_of(*hypotheses, capacity=6):
    bank = HypothesisBank(capacity, CONSTANTS)
    bank.hypotheses = list(hypotheses)
    return bank


def context(leader, tag=HERE, errors=None, sensors=(), t=NOW, confirmed=NOW, travel=0.0, planes=(), turns=None):
    """The ranges are those of a tag that is truly at `tag`, plus `errors` by anchor."""
    site, predictor, method = Site(ROOM, SETTINGS), Predictor(SETTINGS, True), LinkState(SETTINGS)
    initializer = Initializer(site, SETTINGS, predictor.tags, CONSTANTS.fix_error)
    for name, anchor in site.anchors.items():
        initializer.hear(t, name, math.dist(tag, anchor) + (errors or {}).get(name, 0.0))
    leader.errors = method.range_errors(leader.state)
    view = initializer.in_view(t), list(planes), frozenset(sensors), turns or Turns()
    return Context(t, travel, confirmed, bank_of(leader), *view, CONSTANTS, method, predictor, initializer)


def yaw_of(each):
    cos, sin = each.state.mean[HEADING]
    return math.atan2(sin, cos)


def odds(rival, leader):
    return math.exp(rival.log_weight - leader.log_weight)
