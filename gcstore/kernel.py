"""The one way a hot loop is compiled, and kept for the next run."""

import hashlib
import logging
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event

Function = TypeVar("Function", bound=Callable[..., Any])

log = logging.getLogger("gcstore")

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_VECTORISING = {"reassoc", "contract", "nsz", "arcp"}
_IMPORT = re.compile(r"^(?:from ([\w.]+) )?import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first call, keep the result on disk, and let other threads run meanwhile."""
    return _compiled(function, fastmath=_VECTORISING)


def exact_kernel(function: Function) -> Function:
    """Like `kernel`, with arithmetic in the order written, for results that hinge on ties."""
    return _compiled(function)


def _compiled(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # no folder can be written, so each process compiles for itself
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


class _KernelCache(caching.FunctionCache):
    """numba watches only a kernel's own file, yet builds in the callees and constants of others."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp(), _source_stamp(function.__module__)
        self._cache_file = _CacheFile(self.cache_path, self._impl.filename_base, stamp)


class _CacheFile(caching.IndexDataCacheFile):
    """A cache only saves time, so a damaged one or a full disk is no error.

    The index is written before the code. After a kill or a race it can point at older code, so the
    code carries its own stamp and key.
    """

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):
            super().save(key, (self._source_stamp, key, data))

    def load(self, key: Any) -> Any:
        with suppress(EOFError, pickle.UnpicklingError):
            saved = super().load(key)
            if saved and saved[:2] == (self._source_stamp, key):
                return saved[2]
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return super()._load_index()
        return {}


@cache
def _source_stamp(module: str) -> str:
    """Hash a module and all that it imports from gcstore, directly or not."""
    digests, waiting = {}, [module]
    while waiting:
        if (name := waiting.pop()) not in digests:
            digests[name], imported = _source(name)
            waiting += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """Return a module's hash and the dotted names that it imports; nothing if there is no such file."""
    package, *parts = module.split(".")
    if package != __package__:
        return b"", []
    stem = Path(__file__).parent.joinpath(*parts)
    for path in (stem / "__init__.py", stem.with_suffix(".py")):
        if path.is_file():
            content = path.read_bytes()
            names: list[str] = []
            for origin, listed in _IMPORT.findall(content.decode()):
                words = re.findall(r"\w[\w.]*", listed)
                names += [origin, *(f"{origin}.{word}" for word in words)] if origin else words
            return hashlib.sha256(content).digest(), names
    return b"", []


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        dispatcher = started.data["dispatcher"]
        if self.announced or not dispatcher.py_func.__module__.startswith("gcstore."):
            return
        self.announced = True
        if isinstance(dispatcher._cache, caching.NullCache):
            log.warning(
                "Compiling kernels, which takes up to a minute. No cache folder can be written, so every "
                "run will do so. Set NUMBA_CACHE_DIR to a folder of yours."
            )
        else:
            # A script that has not set up logging is shown only warnings.
            level = logging.INFO if log.hasHandlers() else logging.WARNING
            log.log(level, "Compiling kernels for this computer, for up to a minute; later runs skip this.")

    def on_end(self, ended: event.Event) -> None:
        """Nothing to say when a kernel is ready."""


event.register("numba:compile", _CompileNotice())
