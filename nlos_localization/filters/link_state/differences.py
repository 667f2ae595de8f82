"""The update by a difference of two links.

A blocked anchor makes it long and a blocked reference short. The two seldom change at the same moment, so one link is
taken to be as it was, and the other is updated as by a range: the one that is likelier to have changed.
"""

from __future__ import annotations

import math

import numpy as np

from nlos_localization.core.blocks import KINEMATIC
from nlos_localization.core.observation import Observation
from nlos_localization.core.results import LinkReport
from nlos_localization.core.state import State
from nlos_localization.filters.link_state.chain import Explanation, LinkChain
from nlos_localization.filters.link_state.links import Link, Links
from nlos_localization.filters.link_state.mixture import RangeInnovation

_SAME_MOMENT = 0.002  # s within which differences share their reference's noise


def update_by_difference(state: State, observation: Observation, report: LinkReport, chain: LinkChain) -> float:
    """Returns its log-likelihood."""
    assert observation.ends
    links: Links = state.memory
    t, (added, subtracted) = observation.t, observation.ends
    anchor = links.find(state, added)
    reference = links.find(state, subtracted, in_use=anchor)
    anchor.heard = reference.heard = t
    if links.reference[0] != subtracted.link or abs(t - links.reference[1]) > _SAME_MOMENT:
        shared = slice(links.reference_noise, links.reference_noise + 1)
        state.replace(shared, 0.0, links.white_noise(subtracted))
    links.reference = subtracted.link, t

    row = np.zeros(len(state.mean))  # of the errors of two clear links; the radio's own cancel
    row[[anchor.offset, anchor.multipath]] = 1.0
    row[[reference.offset, reference.multipath, links.reference_noise]] = -1.0
    residual = observation.value - observation.expected - float(row.dot(state.mean))
    row[KINEMATIC] = observation.jacobian

    explanations = []
    for sign, link, end, other in ((1.0, anchor, added, reference), (-1.0, reference, subtracted, anchor)):
        rows, left = np.array([sign * row, link.rows[1]]), sign * residual
        if other.blocked > 0.5:
            rows[0, other.bias] = -1.0
            left += state.mean.item(other.bias)
        innovation = RangeInnovation.of(state, rows, left, links.white_noise(added), link.bias)
        explanations.append(chain.explain(links, link, t, chain.odds(links, link, end), innovation))
    chosen = max(explanations, key=_evidence_of_change)
    chain.update(state, chosen)

    other_report = report.reference or LinkReport(t, "", math.nan)
    for link, each in ((anchor, report), (reference, other_report)):
        each.p_nlos, each.bias = chain.reported(state, link)
        if link.blocked > 0.5:  # the differences are corrected by the whole of its bias
            each.bias /= link.blocked
        each.status = "used"
    report.residual, other_report.residual = residual + other_report.bias, report.bias - residual
    unchanged = reference if chosen.link is anchor else anchor
    penalty = chain.bias_penalty(state, unchanged.blocked, state.mean.item(unchanged.bias))
    return chain.log_evidence(state, chosen) - penalty


def _evidence_of_change(explanation: Explanation) -> float:
    """The joint density of the difference and of this link's not being as it was."""
    link: Link = explanation.link
    weights = explanation.weights
    changed = weights.clear if link.blocked > 0.5 else weights.still_blocked
    return weights.density * (changed + weights.newly_blocked)
