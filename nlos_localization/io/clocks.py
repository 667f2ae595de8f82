"""Works out what the numbers in a log's time column mean, and turns them into seconds that run on."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timezone
from itertools import islice, pairwise
from statistics import median_high
from typing import NamedTuple

from nlos_localization.core.columns import TIME
from nlos_localization.io.stamps import DAY, SLOWEST_RADIO, are_whole, is_unix_time, quantile, time_unit, usual_step

_COUNTER = 2.0**32  # at which a board's millis() or micros() starts again
_WRAP_GAP = 60.0  # s: the longest silence across which a number is taken to have started again
_DIGIT_SCALES = 1, 100, 1000, 10**6  # by the count of digits after the seconds
_DIGIT_STEPS = 2e-4, 2.5  # s: the usual step of a radio's stamps lies between these
_DIGITS_SEARCHED = 100_000  # stamps in which the turn of a minute is looked for
_EARLIEST_DIGITS = 100, 10_000  # 00:01:00 in a log and 01:00:00 in a recording, whose times often start near 0
_DAMAGED = 0.01  # share of the stamps that may be damaged


class Clock(NamedTuple):
    """How to read a log's stamps."""

    per_second: float = 1.0
    is_digits: bool = False  # hhmmss, with or without yyyymmdd in front
    wraps: tuple[tuple[float, float], ...] = ()  # each period after which it starts again, and the longest gap then; s
    meaning: str = "in s"
    doubt: str = ""
    is_coarse: bool = False  # it has whole seconds only

    def reader(self) -> Callable[[float], float]:
        """A function from each stamp, in the log's order, to seconds."""
        unwrap = _Unwrapper(self.wraps)

        def seconds(stamp: float) -> float:
            t = stamp / self.per_second
            return unwrap(_digits_in_seconds(t) if self.is_digits else t)

        return seconds


def clock_of_dates(sample: Sequence[float]) -> Clock:
    """The clock of stamps that were dates, or times of day."""
    stamps = [t for t in sample if math.isfinite(t)]
    is_coarse = are_whole(stamps)
    if stamps and quantile(stamps, 0.5) < 365 * DAY:
        return Clock(wraps=((DAY, DAY / 2),), meaning="in hh:mm:ss, without a date", is_coarse=is_coarse)
    return Clock(meaning="in dates", is_coarse=is_coarse)


def clock_of_numbers(
    sample: Sequence[float], all_stamps: Callable[[], Iterable[float]], unit: str, is_log: bool, rate: float = 0.0
) -> Clock:
    """The clock of stamps that are numbers. `unit` is empty unless it is stated; `rate` is driver.rate.

    `all_stamps` is read only while the stamps may be a clock's digits, since that shows only when a minute turns.
    """
    stamps = [t for t in sample if math.isfinite(t)]
    if not stamps:
        return Clock(round(1.0 / TIME[unit or "s"]))
    usual, step = quantile(stamps, 0.5), usual_step(stamps)
    is_whole = are_whole(stamps)
    scale = _digits_scale(median_high(stamps), step, all_stamps, is_log)
    if scale and not unit:
        meaning = "in the digits of a clock, hhmmss"
        return Clock(scale, True, ((DAY, DAY / 2),), meaning, is_coarse=is_whole and scale == 1)
    may_count_rounds = is_log and not unit and is_whole and round(step) == 1 and usual < 1e9
    if may_count_rounds and rate:
        return Clock(rate, meaning=f"in rounds at {rate:g} Hz (driver.rate)")
    chosen = unit or time_unit(stamps, is_log)
    doubt = ""
    if scale:
        doubt = "they look like the digits of a clock, hhmmss: to read them so, state no unit for them"
    elif may_count_rounds:
        doubt = "they step by 1: if they count rounds, set driver.rate"
    elif not unit and chosen != "s" and is_unix_time(usual):
        doubt = f"as Unix times in s they would be {step:,.0f} s apart: if they are, set driver.time_unit to s"
    elif not unit and chosen == "s" and is_whole and step >= SLOWEST_RADIO:
        doubt = f"they are {step:,.0f} s apart: if they are a board's count, head them as 't (ms)' or 't (us)'"
    periods = []
    if is_log and usual * TIME[chosen] < DAY:
        periods.append(DAY)
    if TIME[chosen] in (TIME["ms"], TIME["us"]) and usual < _COUNTER:
        periods.append(_COUNTER * TIME[chosen])
    wraps = tuple((period, _WRAP_GAP) for period in periods)
    per_second = round(1.0 / TIME[chosen])
    return Clock(per_second, False, wraps, f"in {chosen}", doubt, is_whole and per_second == 1)


def _digits_scale(usual: float, step: float, all_stamps: Callable[[], Iterable[float]], is_log: bool) -> int:
    """What the stamps must be divided by to be a clock's digits; 0 if they are none."""
    earliest = _EARLIEST_DIGITS[0] if is_log else _EARLIEST_DIGITS[1]
    for scale in _DIGIT_SCALES:
        has_size = usual / scale >= earliest and math.isfinite(_digits_in_seconds(usual / scale))
        if has_size and _DIGIT_STEPS[0] <= step / scale <= _DIGIT_STEPS[1]:
            stamps = (stamp / scale for stamp in islice(all_stamps(), _DIGITS_SEARCHED) if math.isfinite(stamp))
            has_date = usual / scale >= 1e6
            if has_date or _leaps_at_a_minute(stamps):
                return scale
    return 0


def _leaps_at_a_minute(stamps: Iterable[float]) -> bool:
    """Whether the numbers leap from 59 to 100 as a clock's seconds do, before they show that they count on."""
    impossible = 0
    for count, (earlier, later) in enumerate(pairwise(stamps)):
        seconds = _digits_in_seconds(later)
        if math.isnan(seconds):
            impossible += 1
            if impossible > 2 + _DAMAGED * count:
                return False
        elif abs(later - earlier) > 40 and (seconds - _digits_in_seconds(earlier)) % DAY <= _DIGIT_STEPS[1]:
            return True
    return False


def _digits_in_seconds(digits: float) -> float:
    """The seconds that hhmmss or yyyymmddhhmmss stands for; NaN if no clock shows these digits."""
    if not 0.0 <= digits < 1e14:
        return math.nan
    minutes, second = divmod(digits, 100)
    hours, minute = divmod(int(minutes), 100)
    date, hour = divmod(hours, 100)
    if second >= 60 or minute >= 60 or hour >= 24:
        return math.nan
    midnight = 0.0
    if date:
        year, month, day = date // 10_000, date // 100 % 100, date % 100
        try:
            midnight = datetime(year, month, day, tzinfo=timezone.utc).timestamp()
        except ValueError:
            return math.nan
        if not is_unix_time(midnight):
            return math.nan
    return midnight + 3600 * hour + 60 * minute + round(second, 6)


class _Unwrapper:
    """Adds a period to the stamps when the clock starts again, as at midnight."""

    def __init__(self, wraps: Sequence[tuple[float, float]]) -> None:
        self._wraps, self._offset = wraps, 0.0
        self._latest: deque[float] = deque(maxlen=3)  # whose median is safe from one damaged stamp

    def __call__(self, t: float) -> float:
        if not self._wraps or not math.isfinite(t):
            return t
        if self._latest:
            step = t + self._offset - sorted(self._latest)[len(self._latest) // 2]
            for period, longest_gap in self._wraps:
                if abs(abs(step) - period) <= longest_gap:
                    self._offset -= math.copysign(period, step)
                    break
        self._latest.append(t + self._offset)
        return t + self._offset
