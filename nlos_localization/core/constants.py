"""The estimator's constants. docs/link-state.md has the equations in which they stand.

`python -m benchmarks.fit` prints those under "Measured" and "Searched". Those under "Chosen" are round values, each
with its meaning beside it; `python -m benchmarks.jitter` shows how much their exact values matter.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

CHECKING_A_PLAN = 5  # anchors, from which a wall that the floor plan has wrong, or a large offset, would show


@dataclass(frozen=True, slots=True)
class ErrorConstants:
    """The ranges' errors. Sizes are standard deviations, and a link's times are for a tag at 1 m/s."""

    # Measured on the recordings' residuals
    noise: float = 0.41  # range_stddev: the white noise, and the least that is learnt
    radio_offset: float = 0.084  # m, common to all links
    radio_scale: float = 0.019  # relative
    link_offset: float = 0.048  # m
    multipath: float = 0.065  # m
    multipath_time: float = 2.8  # s
    onset_rate: float = 0.28  # 1/s at which a clear link becomes blocked, until it is learnt
    bias: float = 1.7  # range_stddev: the mean of a new bias, until it is learnt
    bias_time: float = 0.34  # s for which a bias lasts, until it is learnt
    outlier_share: float = 0.0033  # of the ranges, until it is learnt

    # Searched
    scale_share: float = 0.5  # of radio_scale that is estimated: more would shrink the track to suit the motion model
    offset_share: float = 0.5  # of link_offset that is estimated: more would take in biases that grow slowly
    wide_offset_share: float = 1.3  # the same with a floor plan, which tells the two apart
    multipath_share: float = 0.45  # of multipath that is estimated
    wheeled_multipath_share: float = 0.25  # the same with wheels, which show a slowly growing bias well
    drift: float = 0.03  # m: the radio's error that all links share, and that changes quickly
    wander: float = 0.03  # m/√s, of a bias
    trend_wander: float = 0.7  # √s: a bias wanders more, by this times the rate at which it has been changing
    wheeled_trend_wander: float = 1.4  # √s: the same with wheels, where that rate is not the track's own error
    short_range_density: float = 0.02  # m²/s that ranges which are a little too short add to the position's variance
    bias_penalty: float = 0.6  # nats of evidence for a lasting bias, times the logarithm of its size
    outlier_penalty: float = 3.5  # nats of evidence for an outlier

    # Chosen
    drift_time: float = 0.5  # s: the tag's antenna turns and tilts about this fast
    offset_time: float = 150.0  # s: a link's offset depends on its direction, which a few laps change
    radio_time: float = 3600.0  # s: a radio warms up in about an hour
    still_pace: float = 0.5  # m/s: people and doors change a standing tag's links about as fast as this speed does
    curvature: float = 0.1  # rad: seen from an anchor, a position less sure than this lies on an arc, not a line
    fastest_pace: float = 3.0  # m/s: beyond it, a link changes more between two ranges than they can show
    multipath_distance: float = 0.0008  # m more multipath for each metre of range, from reflections off the ground
    relative_wander: float = 0.03  # 1/√s: a longer way round changes faster
    trend_time: float = 0.3  # s over which a bias's rate of change is taken: a few ranges
    blocked_share: float = 0.3  # of the links that come into view, and of the biases that another follows
    outlier_width: float = 10.0  # range_stddev
    outlier_run: float = 0.4  # probability that an outlier follows another
    repeat_time: float = 0.07  # s within which a link's ranges are averaged: their slow errors are the same
    hint_odds: float = 2.0  # the most that a radio's own hint is worth: it is right about two times in three
    hint_time: float = 0.2  # s within which hints count as one
    link_memory: float = 30.0  # s for which a link's own blockages count: about one way along an aisle
    site_memory: float = 400.0  # s of all links' time for which theirs count
    prior_events: float = 5.0  # blockages that a learnt rate's or size's prior is worth
    noise_ranges: float = 50.0  # over which the white noise is learnt, which gives it to 10 %

    # Chosen, for radios that were never calibrated
    antenna_delay: float = 0.3  # m, of each anchor: 1 ns
    common_antenna_delay: float = 0.5  # m, of the tag
    uncalibrated_scale: float = 0.03  # relative
    uncalibrated_lag: float = 0.2  # s
    uncalibrated_blocked: float = 0.05  # share of the links: a long range is then far likelier a delay

    # Chosen for a floor plan, by trial in the simulated buildings and on the recordings of an office
    shadow_gain: float = 2.0  # exponent on the odds that walls give a blockage, as the chain resists a change
    shadow_evidence: float = 6.0  # nats for a blockage that walls can give at most, which nearly settles it
    sight_evidence: float = 0.5  # nats against one where there is none, as people are on no plan
    plan_time: float = 0.1  # s within which they count once
    shadow_noise: float = 0.08  # m more white noise behind a wall
    shadow_wander: float = 0.4  # range_stddev/√s more wander behind a wall
    mapped_noise: float = 1.4  # factor on the variance of a site map's error
    wall_bias_margin: float = 3.0  # factor on the walls' mean bias, as the prior of a new one: materials differ
    wall_length: float = 1.3  # m of travel after which the walls' prior of a lasting bias counts again


@dataclass(frozen=True, slots=True)
class MotionConstants:
    """The process noise. A factor on it is learnt, within the bounds given here."""

    # Searched
    least_level_noise: float = 0.15  # factor on acceleration_density², for level motion
    least_climb_noise: float = 0.03  # likewise, for climbing
    least_inertial_noise: float = 0.1  # factor on the accelerometer's density
    least_slip: float = 0.06  # factor on the wheels' noise
    correlation_tolerance: float = 0.7  # share by which the ranges' slow errors make corrections add up
    slip_tolerance: float = 1.3  # likewise, with wheels

    # Chosen, for a robot that nothing but ranges follows
    start_speed: float = 1.0  # m/s: walking pace
    fade_time: float = 2.0  # s in which a robot can stop: so fast its velocity fades when no range comes
    course_time: float = 4.0  # s for which even a slow robot keeps its course: so fast it fades at most otherwise
    climb_time: float = 1.0  # s in which a climb fades, for a filter that learns its noise: nothing climbs for long
    speed_time: float = 10.0  # s over which its usual speed is taken
    free_turn_density: float = 0.5  # rad²/s: it may turn round in a few seconds
    jump_heading: float = 0.1  # rad that a new start adds to the heading's error

    # Chosen, for a low-cost IMU
    acceleration_density: float = 0.058**2  # m²/s³, vibration included
    gyro_density: float = 0.0014**2  # rad²/s
    gyro_scale_density: float = 0.018**2  # s, times the rate squared
    turn_bias_density: float = 1e-4**2  # rad²/s³, of a gyro's bias and of the wheels'
    accelerometer_bias_density: float = 0.002**2  # m²/s⁵
    manoeuvre_density: float = 0.3  # m²/s³: acceleration, seen as noise on gravity's direction
    usual_climb: float = 0.15  # m²/s²: the mean square of a drone's vertical speed
    speed_bound_time: float = 0.5  # s within which the usual speed counts once
    delay: float = 0.03  # s between the stamps of two drivers
    lag: float = 0.2  # s: the same against wheels, which also show that a radio smooths its ranges

    # Chosen, for wheels on a hard floor
    slip: float = 0.04**2  # m² for each metre driven
    creep: float = 0.005**2  # m²/s while they turn
    climb: float = 0.03**2  # m² of height for each metre driven
    turn_slip: float = 0.03**2  # rad² for each radian turned
    veer: float = 0.016**2  # rad² for each metre driven


@dataclass(frozen=True, slots=True)
class PoseConstants:
    """The errors of a visual or lidar odometry. A factor on its drift is learnt, as on the wheels' noise."""

    # Chosen, for an odometry that drifts by about 1 % of the way
    drift: float = 0.03**2  # m² for each metre travelled
    creep: float = 0.005**2  # m²/s
    yaw_drift: float = 0.002**2  # rad²/s
    stalled_yaw_drift: float = 0.02**2  # rad²/s, while its position has stalled
    turn_drift: float = 0.005**2  # rad² for each radian turned
    turn_bias: float = 0.001  # rad/s, at the start
    turn_bias_density: float = 2e-5**2  # rad²/s³
    scale: float = 0.1  # relative error, at the start
    scale_drift: float = 0.001**2  # for each metre travelled
    delay_drift: float = 0.002**2  # s²/s: its latency changes with the computer's load
    least_drift: float = 0.5  # of the learnt factor
    most_drift: float = 20.0  # likewise: an odometry that drifts more has failed, and a rival stands for that


@dataclass(frozen=True, slots=True)
class BankConstants:
    """The hypotheses' priors and evidence, and the fixes that they start from."""

    # Searched
    lost_rate: float = 0.05  # 1/s at which a track on ranges alone goes wrong, while the ranges do not confirm it
    inertial_lost_rate: float = 0.003  # 1/s: likewise, with an IMU
    mirror_rate: float = 0.3  # 1/s at which a tag near a plane of anchors crosses it
    correlation_time: float = 0.3  # s within which a link's ranges count as one, where clear links check each other
    unchecked_time: float = 2.0  # s more, where none do
    fix_error: float = 0.7  # range_stddev: a clear link's slow errors, in a fix
    fix_inflation: float = 4.0  # factor on a fix's covariance, for the hypothesis that starts there
    inflation: float = 1.8  # factor on the covariance that is given out, for the errors that are not estimated
    blocked_inflation: float = 0.8  # more, in proportion, with every link blocked
    unseen_noise: float = 0.7  # of the white noise: a clear link's error that no residual shows
    unseen_bias: float = 0.04  # m more, with every link blocked
    covariance_power: float = 0.35  # exponent on the hypotheses' weights in that covariance

    # Chosen: how often each fault happens
    carried_rate: float = 1e-5  # 1/s: a robot on wheels is carried off about once a day
    wheel_fault_rate: float = 5e-4  # 1/s: its wheels slip or stall about twice an hour
    pose_fault_rate: float = 2e-3  # 1/s: a visual or lidar odometry goes wrong about every ten minutes
    stall_odds: float = 1.0  # that an odometry has stalled, where its poses stop faster than a robot brakes
    resumed_odds: float = 10.0  # that it has come right, when they move again
    imu_fault_rate: float = 1e-6  # 1/s: an IMU fails about once in ten days
    fault_decay: float = 3.0  # a sensor's fault outlasts t seconds with the probability (1 + t) to minus this power
    recovered: float = 0.2  # odds that a sensor which is ignored has come right
    gyro_fault_odds: float = 0.05  # that the gyro is wrong and not the wheels, where they disagree on a turn
    gyro_sign_odds: float = 10.0  # the same, where they read their first turn with opposite signs
    wrong_heading: float = 0.005  # odds that a given heading is wrong
    turned_while_moved: float = 0.3  # odds that a robot which is found elsewhere also faces another way
    left_handed: float = 0.02  # odds that the anchors' frame is left-handed
    swapped: float = 1e-4  # odds that some two anchors are swapped
    uncalibrated: float = 0.01  # odds that the radios were never calibrated
    unusual_side: float = 0.4  # odds that a tag is on the unusual side of the anchors
    underground: float = 3e-4  # odds that it is well under z = 0, where all anchors are above that

    # Chosen: the bookkeeping
    least_weight: float = 5e-6  # odds against the best hypothesis, under which one is pruned: below the faults' priors
    switch_odds: float = 3.0  # by which a rival must be ahead to take the lead
    same: float = 0.45  # squared distance within which two hypotheses are merged: chi-square, 2 degrees, at 20 %
    fits: float = 1.96  # standard deviations within which a range fits a place: 95 %
    steady_time: float = 4.0  # s in which a reading that does not change ceases to be evidence
    search_period: float = 0.5  # s between two searches for other places, which bounds their CPU
    age_speed: float = 0.15  # error of the speed, as a share of 1 m/s plus the speed: it puts a range out of date
    height_time: float = 5.0  # s within which the prior of an unsure height counts once


@dataclass(frozen=True, slots=True)
class SiteConstants:
    """What a floor plan and a site map say of a place."""

    # Chosen
    wall_rate: float = 2.0  # m of bias for a metre of wall, until it is learnt: concrete's 1.6, and some detours
    clearance: float = 0.15  # m that a tag keeps from walls: half a small robot
    ground_error: float = 0.15  # m by which a tag's height differs between two runs

    # Chosen by trial on the recordings of an office and a campus
    notable_wall: float = 0.85  # range_stddev of bias, from which walls count as blocking
    in_wall: float = 0.05  # likelihood of a place in a wall, or on no known floor
    off_ground: float = 0.1  # likelihood of a place far from the driven ground
    ground_width: float = 0.7  # m by which the robot's path differs between two runs
    unusual_reception: float = 0.1  # likelihood that an anchor is heard where it never was, or the other way round
    place_length: float = 0.7  # m of travel within which all these count once
    lost_on_ground: float = 0.25  # probability that a lost robot is at a given fix on the driven ground within reach
    map_inflation: float = 1.0  # takes the place of `inflation`, as a site map's errors are in the model


@dataclass(frozen=True, slots=True)
class Constants:
    errors: ErrorConstants = ErrorConstants()
    motion: MotionConstants = MotionConstants()
    bank: BankConstants = BankConstants()
    pose: PoseConstants = PoseConstants()
    site: SiteConstants = SiteConstants()

    def changed(self, values: Mapping[str, float]) -> Constants:
        """A copy with these values, each named "group.constant"."""
        changed = self
        for name, value in values.items():
            group, constant = name.split(".")
            changed = replace(changed, **{group: replace(getattr(changed, group), **{constant: value})})
        return changed


SHIPPED = Constants()


def constants_of(settings: Mapping[str, Any]) -> Constants:
    """Those that these settings carry for a benchmark, or else the shipped ones."""
    return getattr(settings, "constants", SHIPPED)
