"""The one way a hot loop is compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordered sums let loops vectorise; NaN and infinity keep their meaning.
_VECTORISING = {"reassoc", "contract", "nsz", "arcp"}


def kernel(function: Function) -> Function:
    """Compile on first call, keep the result on disk, and let other threads run meanwhile."""
    return cast(
        Function, numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_VECTORISING)(function)
    )


def exact_kernel(function: Function) -> Function:
    """Like `kernel`, with arithmetic in the order written, for results that hinge on ties."""
    return cast(Function, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("gcstore."):
            self.announced = True
            logging.getLogger("gcstore").info("Compiling kernels for this computer; later runs skip this.")

    def on_end(self, ended: event.Event) -> None:
        """Nothing to say when a kernel is ready."""


event.register("numba:compile", _CompileNotice())
