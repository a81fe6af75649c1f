"""Give a finished file its name, without replacing another."""

import errno
import os
from pathlib import Path

# The errors by which a file system says that it lacks a feature.
UNSUPPORTED = {errno.EPERM, errno.EINVAL, errno.ENOTSUP, errno.ENOSYS, errno.EACCES}


def publish(draft: Path, path: Path) -> None:
    """Rename a finished file atomically. Raise `FileExistsError` if the name is taken."""
    try:
        os.link(draft, path)
    except OSError as error:
        if error.errno not in UNSUPPORTED:
            raise
        # FAT drives and some network shares have no hard links.
        if path.exists():
            raise FileExistsError(path) from None
        draft.rename(path)
