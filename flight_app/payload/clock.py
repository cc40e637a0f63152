"""The payload's time. It never sets the computer's.

Until it is known, the time is how long the payload has run with this store, which reads as a date in the 1970s. That
never repeats from one start to the next, so once the clock is set, the ground can correct the times from before.
"""

import time

from flight_app.protocol.packets import is_dated

_FIRST_RUNNING_TIME = 86_400.0  # an earlier one is from before the store was open, at any start, and cannot be dated


class Clock:
    def __init__(self, trusts_the_system: bool = True) -> None:
        self._trusts_the_system = trusts_the_system
        self._started = time.monotonic()
        self.ran_before = 0.0  # seconds, over the earlier starts
        self._offset: float | None = None  # from the running time to the time that was set

    def carry_on_from(self, running: float) -> None:
        self.ran_before = max(running, _FIRST_RUNNING_TIME)

    @property
    def running(self) -> float:
        return self.ran_before + time.monotonic() - self._started

    def now(self) -> float:
        if self._offset is not None:
            return self.running + self._offset
        system = time.time()
        return system if self._trusts_the_system and is_dated(system) else self.running

    def set(self, now: float) -> None:
        self._offset = now - self.running
