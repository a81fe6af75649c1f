"""The orchestrator's states, and the one table of the changes allowed between them."""

from enum import StrEnum


class State(StrEnum):
    IDLE = "idle"
    CONNECTING = "connecting"
    COOLING = "cooling"
    TAKING_DARK = "taking dark"
    SETTING_SPHERE = "setting sphere"
    ROTATING = "rotating"
    SELECTING_FILTER = "selecting filter"
    EXPOSING = "exposing"
    MAKING_SAFE = "making safe"
    FINISHED = "finished"
    STOPPED = "stopped"


_BETWEEN_FRAMES = [State.COOLING, State.TAKING_DARK, State.EXPOSING]
_AT_WORK = [
    State.CONNECTING,
    *_BETWEEN_FRAMES,
    State.SETTING_SPHERE,
    State.ROTATING,
    State.SELECTING_FILTER,
]

# Trigger, the states that allow it, and where it leads.
TRANSITIONS: list[tuple[str, list[State], State]] = [
    ("connect", [State.IDLE], State.CONNECTING),
    ("cool", [State.CONNECTING], State.COOLING),
    ("take_dark", _BETWEEN_FRAMES, State.TAKING_DARK),
    ("set_sphere", _BETWEEN_FRAMES, State.SETTING_SPHERE),
    ("rotate", _BETWEEN_FRAMES, State.ROTATING),
    ("select_filter", [State.ROTATING, State.SETTING_SPHERE], State.SELECTING_FILTER),
    ("expose", [State.SELECTING_FILTER], State.EXPOSING),
    ("make_safe", [State.IDLE, *_AT_WORK], State.MAKING_SAFE),
    ("finish", [State.MAKING_SAFE], State.FINISHED),
    ("stop", [State.MAKING_SAFE], State.STOPPED),
]
