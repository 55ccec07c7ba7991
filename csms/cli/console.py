"""What every command shares: how it prints, and how it reports a user's mistake."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, NoReturn

import orjson
import typer
from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]

# No markup or emoji codes: ids and file names are other people's text.
out = Console(markup=False, emoji=False, highlight=False)
err = Console(markup=False, emoji=False, highlight=False, stderr=True)


def printable(text: str) -> str:
    """Text with control characters spelled out, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def fail(message: str) -> NoReturn:
    """End the command over a user's mistake. Name the file, the place and the cure."""
    print(f"error: {printable(message)}", file=sys.stderr)
    raise typer.Exit(2)


@contextmanager
def mistakes_in(path: Path, *kinds: type[Exception]) -> Iterator[None]:
    """Report an unreadable file, or one of these errors, as a mistake in that file."""
    try:
        yield
    except OSError as error:
        fail(f"{path}: {error.strerror or error}. Check the path and its permissions.")
    except kinds as error:
        fail(f"{path}: {error}")


def print_json(value: object) -> None:
    """One JSON value on one line."""
    sys.stdout.flush()
    # As bytes: JSON is UTF-8 whatever the terminal's encoding.
    sys.stdout.buffer.write(orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY) + b"\n")
    sys.stdout.buffer.flush()
