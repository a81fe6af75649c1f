"""Turn the filter wheel, trusting its reported slot only after a move has been observed."""

from functools import partial

from acquisition.control.moves import MoveTimer
from acquisition.devices import FilterWheel


class FilterChanger:
    """Clear `is_trusted` after a fault, to force a real move.

    A wheel that jammed just short of a slot reports that slot, even to a later run. A driver that
    only echoes requests starts at slot 1, wherever its wheel is. Some drivers also skip a move to
    the slot that they believe they are at.
    """

    def __init__(self, wheel: FilterWheel, timer: MoveTimer) -> None:
        self._wheel, self._timer = wheel, timer
        self.is_trusted = False

    def select(self, slot: int) -> None:
        here = self._wheel.slot()
        if not self.is_trusted:
            farthest = self._wheel.slots() - 1
            if here == slot and farthest:
                here = slot - 1 or 2
                self._move(here, 1, farthest)
                farthest = 0
            self._move(slot, abs(slot - here), farthest)
        elif here != slot:
            self._move(slot, abs(slot - here))
        else:
            self._timer.until_still()
        self.is_trusted = True

    def _move(self, slot: int, distance: int, farthest: int = 0) -> None:
        wheel = self._wheel
        self._timer.move(
            partial(wheel.select, slot), lambda: wheel.slot() == slot, distance, farthest
        )
