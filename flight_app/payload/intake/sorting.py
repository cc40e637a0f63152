"""Decides which capture a frame belongs to. No I/O: the caller carries out each step before it takes the next.

A camera may use a token again, and any start may be lost. So a line with the token of an earlier capture is either
a late line of that one or the first of a new one. It is held until the next few frames show which.
"""

from collections.abc import Callable, Iterator

from flight_app.base.value_class import value_class
from flight_app.payload.intake.life import Capture, State
from flight_app.protocol.frames import Frame

MOST_HELD = 4  # lines; a longer run of them is a new capture
MOST_OPEN = 4


@value_class
class Begin:
    frame: Frame  # its start, or else its first line


@value_class
class Describe:
    capture: Capture
    frame: Frame  # a start that its lines overtook


@value_class
class Keep:
    capture: Capture
    frame: Frame


@value_class
class Close:
    capture: Capture
    has_ended: bool  # by its own end


@value_class
class Refuse:
    frame: Frame
    repeats: Capture | None  # None if its capture was refused


Step = Begin | Describe | Keep | Close | Refuse


class Sorter:
    """`captures` gives them oldest first. `stored_crc` gives that of a capture's line, or None if it is missing."""

    def __init__(
        self, captures: Callable[[], list[Capture]], stored_crc: Callable[[Capture, int], int | None], newest: int
    ) -> None:
        self._captures, self._stored_crc = captures, stored_crc
        self._token = next((capture.token for capture in captures() if capture.number == newest), None)
        self.is_refusing = False  # set by the caller, if it will not store the capture that began last
        self.held: list[Frame] = []

    def take(self, frame: Frame) -> Iterator[Step]:
        if self.held and not self._may_follow_the_held(frame):
            yield from self.release()
        capture = self._capture_of(frame)
        if frame.kind == "start":
            yield from self._start(frame, capture)
        elif frame.kind == "end":
            yield from self._end(frame, capture)
        elif self.is_refusing and frame.token == self._token:
            yield Refuse(frame, None)
        elif capture is None:
            yield from self._begin([frame])
        elif frame.token == self._token:
            yield from self._line_of_the_newest(frame, capture)
        elif capture.is_open and frame.line >= capture.frontier and not self.held:
            yield Keep(capture, frame)  # two cameras at once
        else:
            self.held.append(frame)
            if len(self.held) > MOST_HELD or self._stored_crc(capture, frame.line) not in (None, frame.data_crc):
                yield from self._begin(self.held)

    def release(self) -> Iterator[Step]:
        """Nothing has followed the held lines, so they were late."""
        held, self.held = self.held, []
        for frame in held:
            if (capture := self._capture_of(frame)) is None:  # it has been deleted
                yield Refuse(frame, None)
            else:
                yield self._keep_once(frame, capture)

    def _may_follow_the_held(self, frame: Frame) -> bool:
        """In one new capture: its lines rise, and only its first few can overtake its start."""
        last = self.held[-1]
        if (frame.token, frame.geometry) != (last.token, last.geometry):
            return False
        if frame.kind == "start":
            return last.line < MOST_HELD
        return frame.kind == "end" or frame.line > last.line or frame == last

    def _capture_of(self, frame: Frame) -> Capture | None:
        capture = next((capture for capture in reversed(self._captures()) if capture.token == frame.token), None)
        return capture if capture and capture.geometry == frame.geometry else None

    def _keep_once(self, frame: Frame, capture: Capture) -> Step:
        return Keep(capture, frame) if self._stored_crc(capture, frame.line) is None else Refuse(frame, capture)

    def _start(self, frame: Frame, capture: Capture | None) -> Iterator[Step]:
        if capture and capture.state is State.RECEIVING and frame.token == self._token:
            yield Describe(capture, frame)
        else:
            yield from self._begin([frame, *self.held])

    def _end(self, frame: Frame, capture: Capture | None) -> Iterator[Step]:
        if capture and self.held and not capture.is_open:  # the old one has had its end
            yield from self._begin(self.held)
            capture = self._capture_of(frame)
        yield from self.release()
        if capture and capture.is_open:
            yield Close(capture, has_ended=True)

    def _line_of_the_newest(self, frame: Frame, capture: Capture) -> Iterator[Step]:
        differs = self._stored_crc(capture, frame.line) not in (None, frame.data_crc)
        if differs and capture.state is not State.RECEIVING:
            yield from self._begin([frame])
        else:
            yield self._keep_once(frame, capture)

    def _begin(self, frames: list[Frame]) -> Iterator[Step]:
        first, earlier, self.held = frames[0], self._capture_of(frames[0]), []
        others = [capture for capture in self._captures() if capture.is_open]
        for capture in others:
            # Only a start proves that the camera has moved on.
            if first.kind == "start" or capture.token == first.token or len(others) >= MOST_OPEN:
                yield Close(capture, has_ended=False)
        token, self._token, self.is_refusing = self._token, first.token, False
        yield Begin(first)
        begun = self._capture_of(first)
        if begun is earlier:  # it was not made
            begun = None
            if not self.is_refusing:
                self._token = token
        for frame in frames:
            if frame.kind == "line":
                yield self._keep_once(frame, begun) if begun else Refuse(frame, None)
