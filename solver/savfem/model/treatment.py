"""When a treatment acts, and how strongly."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence


class Treatment:
    """Doses, each a start, a duration and a rate. The rates of doses that overlap add up.

    `jumps` lists the times at which the rate changes. Steps must land on them.
    """

    def __init__(self, doses: Iterable[Sequence[float]] = ()) -> None:
        # Rounded as the times of steps are, so that a dose from 0.1 for 0.2 ends on the step at 0.3.
        spans = [
            (float(f"{start:.14g}"), float(f"{start + duration:.14g}"), rate)
            for start, duration, rate in doses
        ]
        self.jumps: list[float] = []
        self._rates = [0.0]  # before the first jump, and after each
        for time in sorted({time for span in spans for time in span[:2]}):
            rate = math.fsum(rate for start, end, rate in spans if start <= time < end)
            if rate != self._rates[-1]:
                self.jumps.append(time)
                self._rates.append(rate)

    def rate_after(self, time: float) -> float:
        """The rate from `time` until the next jump."""
        return self._rates[bisect_right(self.jumps, time)]

    def rate_before(self, time: float) -> float:
        """The rate in a step that ends at `time`."""
        return self._rates[bisect_left(self.jumps, time)]

    def last_jump(self, time: float) -> float:
        """The last jump at or before `time`, or −∞."""
        count = bisect_right(self.jumps, time)
        return self.jumps[count - 1] if count else -math.inf

    def next_jump(self, time: float) -> float:
        """The first jump after `time`, or ∞."""
        count = bisect_right(self.jumps, time)
        return self.jumps[count] if count < len(self.jumps) else math.inf

    def agrees_until(self, other: "Treatment") -> float:
        """The first time from which the two rates differ, or ∞."""
        times = sorted({*self.jumps, *other.jumps})
        return next((time for time in times if self.rate_after(time) != other.rate_after(time)), math.inf)
