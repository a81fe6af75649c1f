"""Progress of a task that is part of a larger one."""

from reconstruction.types import Progress


def prefixed(prefix: str, progress: Progress) -> Progress:
    return lambda task, done, total: progress(f"{prefix}: {task.lower()}", done, total)
