"""Exit statuses, and text that is safe to show."""

import sys
from contextlib import suppress

NOT_WRITTEN = 1
FAILED = 2
INTERRUPTED = 130  # 128 and the signal's number, as shells have it
PIPE_CLOSED = 141


def printable(value: object) -> str:
    """One line without control characters, which in a file's names could drive the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def note(message: str) -> None:
    """Say one line on standard error, so that standard output holds only the result."""
    if sys.stderr is not None:
        with suppress(OSError):
            print(f"dsinfer: {printable(message)}", file=sys.stderr)
