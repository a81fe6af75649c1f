"""The table of commands that a page can send. Each takes the console's state, then JSON fields."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field, InstanceOf, validate_call

from bltomo.console.state import ConsoleState
from bltomo.inspection import Facts

COMMANDS: dict[str, Callable[..., Facts | None]] = {}
State = InstanceOf[ConsoleState]
Number = Annotated[float, Field(allow_inf_nan=False)]


def command(function: Callable[..., Facts | None]) -> None:
    COMMANDS[function.__name__] = validate_call(function)
