"""How a parser says no. Parsers see bytes and text, not names; `blaming` adds the file's name."""

import logging
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from gcstore.errors import GcstoreError, InputError

COPY_AGAIN = "if it is still being written or copied, add it again when it is complete"

_reading: ContextVar[Path | str] = ContextVar("reading", default="input")


class Refusal(Exception):
    """Content that cannot be taken. The message gives the cause and, where there is one, the cure."""


def cut_short(evidence: str) -> Refusal:
    return Refusal(f"the file is cut short ({evidence}); {COPY_AGAIN}")


def quoted(text: str) -> str:
    """Show a piece of a file in a one-line message."""
    return repr(text if len(text) <= 40 else text[:40] + "…")


def current_file() -> Path | str:
    """Return the label given to the innermost `blaming`."""
    return _reading.get()


def remark(message: str, label: Path | str | None = None) -> None:
    """Warn about an assumption made in reading a file, by default the current one."""
    logging.getLogger("gcstore").warning("%s: %s", label or current_file(), message)


@contextmanager
def blaming(label: Path | str) -> Iterator[None]:
    """Turn whatever goes wrong while reading a file into an InputError that names it."""
    token = _reading.set(label)
    try:
        yield
    except GcstoreError:
        raise
    except Refusal as refusal:
        raise InputError(label, str(refusal)) from None
    except FileNotFoundError:
        raise InputError(label, "no such file or folder") from None
    except MemoryError:
        raise InputError(label, "there is not enough memory to read it; try --jobs 1") from None
    except EOFError:
        raise InputError(label, str(cut_short("its compressed data stops early"))) from None
    except zlib.error as error:
        raise InputError(label, f"its compressed data is damaged ({error})") from None
    except Exception as error:  # libraries raise every kind on damaged input
        if isinstance(error, OSError) and error.errno and error.errno > 0:
            raise InputError(label, f"cannot be read: {error.strerror}") from None
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(label, f"the file is damaged ({detail})") from error
    finally:
        _reading.reset(token)
