"""The errors that are shown to users without a traceback."""

from pathlib import Path


class GcstoreError(Exception):
    """Something a user can put right. The message gives the cause and what to do next."""


class InputError(GcstoreError):
    """A file that cannot be taken."""

    def __init__(self, path: Path | str, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path
        self.cause = cause

    def __str__(self) -> str:
        return f"{self.path}: {self.cause}"
