"""Where each release's snapshots are kept, and how they are written so that a diff is readable."""

import json
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent / "pinned"
each_release = pytest.mark.parametrize(
    "release", sorted(FOLDER.glob("*/")), ids=lambda folder: folder.name
)


def read(path):
    return json.loads(path.read_text("utf-8"))


def write(path, value, depth=2):
    path.write_text(_text(value, depth, "") + "\n", "utf-8")


def _text(value, depth, indent):
    """JSON in which everything below `depth` levels stands on one line."""
    if not (depth and value and isinstance(value, dict | list)):
        return json.dumps(value)
    inner = indent + " "
    if isinstance(value, list):
        lines, brackets = [_text(item, depth - 1, inner) for item in value], "[]"
    else:
        lines = [f"{json.dumps(k)}: {_text(v, depth - 1, inner)}" for k, v in value.items()]
        brackets = "{}"
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"
