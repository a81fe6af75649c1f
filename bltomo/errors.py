"""The error for bad input, and context managers that convert other errors into it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from tempfile import gettempdir
from textwrap import shorten

from acquisition.types import PlanError, SessionError, is_access_error, lack_of_room
from calibration.types import CalibrationError
from hardware_sims.types import PhantomError
from processing.types import ProcessingError
from reconstruction.types import ReconstructionError

_LONGEST_CAUSE = 200
NEEDS_MEMORY = "needs more memory than this computer has free. Close other programs, or crop it."


class InputError(ValueError):
    """A file, setting or argument that the user gave cannot be used.

    The message names the file, the place in it, the value and the remedy. The command line prints
    it and exits with status 2.
    """


class OutputError(InputError):
    """A file cannot be written. Unlike a bad input, that is no fault of one member of a cohort."""


@contextmanager
def blame(*places: object) -> Iterator[None]:
    """Convert another package's error to an `InputError` that starts with the `places` at fault."""
    try:
        yield
    except MemoryError:
        raise InputError(f"{' and '.join(map(str, places))} {NEEDS_MEMORY}") from None
    except SessionError as error:  # it names its file already
        raise InputError(str(error)) from error
    except (
        CalibrationError,
        PhantomError,
        PlanError,
        ProcessingError,
        ReconstructionError,
    ) as error:
        raise InputError(f"{' and '.join(map(str, places))}: {error}") from error


@contextmanager
def decoding(path: object, kind: str) -> Iterator[None]:
    """Convert any failure while parsing `path` as a `kind` of file to an `InputError`.

    A damaged file can fail anywhere in a library's parser, with any type of exception.
    """
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path} {NEEDS_MEMORY}") from None
    except ImportError as error:
        raise InputError(f"{path} needs a package that is not installed: {error}.") from error
    except Exception as error:
        if isinstance(error, OSError) and (cause := lack_of_room(error)):
            copy = f"A copy of {path} cannot be written to {gettempdir()}"
            raise OutputError(f"{copy}: {cause}.") from error
        if isinstance(error, OSError) and is_access_error(error):
            named = error.filename or path
            raise InputError(f"{named} cannot be read: {error.strerror or error}.") from error
        cause = shorten(str(error) or type(error).__name__, _LONGEST_CAUSE, placeholder="…").rstrip(
            "."
        )
        raise InputError(
            f"{path} cannot be read as {kind}: {cause}. It is damaged, or uses a feature that "
            "bltomo does not support. Copy it again, or export it in a simpler form."
        ) from error


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that suggests the closest `known` name, or else lists them all."""
    names = list(known)
    close = get_close_matches(typed.casefold(), names, n=1)
    return f"Did you mean {close[0]}?" if close else f"The choices are {', '.join(names)}."
