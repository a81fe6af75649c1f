"""The nodes of a Gmsh file, made fit for meshio.

meshio reads no parametric coordinates, and it allocates an entry for every number up to the
highest that a node has.
"""

import re
from pathlib import Path

import numpy as np

from bltomo.formats.limits import require_within

_SECTION = re.compile(rb"(?ms)^\$((?:Parametric)?Nodes)\r?\n(.*?)\$End\1")
_NUMBERED_POINT = np.dtype([("tag", "<i4"), ("xyz", "<f8", 3)])


class _Numbers:
    """Reads a section's numbers in turn, whether it is text or binary."""

    def __init__(self, section: bytes, is_binary: bool) -> None:
        self._section, self._at = section, 0
        self._typed = None if is_binary else np.fromstring(section, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        size = 1 if self._typed is not None else np.dtype(kind).itemsize
        start, self._at = self._at, self._at + count * size
        if count < 0 or self._at > len(self._section if self._typed is None else self._typed):
            raise ValueError("it ends within its nodes")
        if self._typed is None:
            return np.frombuffer(self._section, kind, count, start)
        return self._typed[start : self._at]

    def whole(self, kind: str, count: int) -> list[int]:
        return [*map(int, self.take(kind, count))]


def with_plain_nodes(path: Path, content: bytes, version: float, is_binary: bool) -> bytes:
    """The file without parametric coordinates. Raises `ValueError` if the nodes are damaged."""
    if not (match := _SECTION.search(content)):
        raise ValueError("it has no nodes")
    section, is_parametric = match[2], match[1] != b"Nodes"
    if version < 4:
        first, _, section = section.partition(b"\n")
        require_within(path, count := int(first), "nodes")
        tags, points = _old_nodes(section, count, is_binary, is_parametric)
    else:
        tags, points = _new_nodes(path, _Numbers(section, is_binary), version)
    if not len(tags) or tags.min() < 1:
        raise ValueError("its nodes are not numbered from 1")
    require_within(path, int(tags.max()), "as a node's number")
    if not is_parametric and version < 4:
        return content
    plain = _as_section(tags, points, version, is_binary)
    return b"%b$Nodes\n%b\n$EndNodes%b" % (content[: match.start()], plain, content[match.end() :])


def _old_nodes(
    section: bytes, count: int, is_binary: bool, is_parametric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Read version 2. A parametric node adds its entity's dimension and tag, and 0 to 2 values."""
    if is_binary and not is_parametric:
        nodes = np.frombuffer(section, _NUMBERED_POINT, count)
        return nodes["tag"], nodes["xyz"]
    numbers = _Numbers(section, is_binary)
    if not is_parametric:
        rows = numbers.take("<f8", 4 * count).reshape(count, 4)
        return rows[:, 0], rows[:, 1:]
    rows = np.empty((count, 4))
    for row in rows:
        row[:1], row[1:] = numbers.take("<i4", 1), numbers.take("<f8", 3)
        dimension, _ = numbers.whole("<i4", 2)
        numbers.take("<f8", dimension if dimension in (1, 2) else 0)
    return rows[:, 0], rows[:, 1:]


def _new_nodes(path: Path, numbers: _Numbers, version: float) -> tuple[np.ndarray, np.ndarray]:
    """Read version 4, in which each entity has a block of nodes."""
    blocks, total, *_ = numbers.whole("<u8", 2 if version == 4 else 4)
    require_within(path, total, "nodes")
    tags, points = [np.empty(0)], [np.empty((0, 3))]
    for _ in range(blocks):
        first, second, is_parametric = numbers.whole("<i4", 3)
        (count,) = numbers.whole("<u8", 1)
        require_within(path, count, "nodes")
        width = 3 + is_parametric * (second if version == 4 else first)
        if version == 4:  # each number comes with its coordinates
            pairs = [(numbers.take("<i4", 1), numbers.take("<f8", width)) for _ in range(count)]
            tags += [tag for tag, _ in pairs]
            points += [point[None, :3] for _, point in pairs]
        else:
            tags.append(numbers.take("<u8", count))
            points.append(numbers.take("<f8", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _as_section(tags: np.ndarray, points: np.ndarray, version: float, is_binary: bool) -> bytes:
    """Encode the nodes as a section. In version 4 they form one block."""
    count = len(tags)
    nodes = np.empty(count, _NUMBERED_POINT)
    nodes["tag"], nodes["xyz"] = tags, points
    if version < 4:
        return b"%d\n%b" % (count, _stored([nodes], is_binary))
    size = np.array([count], "<u8")
    if version == 4:
        block = [np.array([1, 3, 0], "<i4"), size] if is_binary else [np.array([1, 3, 0, count])]
        parts = [np.array([1, count], "<u8"), *block, nodes]
    else:
        counts = np.array([1, count, tags.min(), tags.max()], "<u8")
        parts = [counts, np.array([3, 1, 0], "<i4"), size, tags.astype("<u8"), points]
    return _stored(parts, is_binary)


def _stored(parts: list[np.ndarray], is_binary: bool) -> bytes:
    if is_binary:
        return b"".join(part.tobytes() for part in parts)
    tables = (np.column_stack([it["tag"], it["xyz"]]) if it.dtype.names else it for it in parts)
    rows = (row for table in tables for row in np.atleast_2d(table).tolist())
    return "\n".join(" ".join(map("{:.17g}".format, row)) for row in rows).encode()
