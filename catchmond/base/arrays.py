"""Array type names, and the decorators for compiled kernels."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from catchmond.base.kernels.lazy import Inlined, InPlaceKernel, Kernel

Ints = NDArray[np.signedinteger[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Bits = NDArray[np.uint64]
Bytes = NDArray[np.uint8]

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F, **options: bool) -> F:
    """Compile with numba, without the GIL, cached on disk wherever some folder is writable.

    A process that calls one spends about a second on importing numba. An in-place kernel spares it that.
    """
    return _compiled(Kernel, function, **options)


def in_place_kernel(function: F) -> F:
    """A kernel that allocates no array, and returns at most a number.

    It compiles and loads much sooner, and skips counting references, which can cost more than the work itself.
    """
    return _compiled(InPlaceKernel, function)


def arithmetic_kernel(function: F) -> F:
    """An in-place kernel on finite numbers, whose sums the compiler may reorder to do several at once.

    Its callers get a copy of its code, since passing a tuple of many arrays costs as much as a short loop.
    """
    return _compiled(InPlaceKernel, function, fastmath=True, forceinline=True)


def inlined(function: F) -> F:
    """A helper of kernels, compiled into its callers so that passing arrays costs nothing."""
    return _compiled(Inlined, function, inline="always")


def _compiled(kind: type[Kernel], function: F, **options: Any) -> F:
    return function if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0" else cast(F, kind(function, **options))


def positions(ordered: Ints, wanted: Any) -> Ints:
    """The position of each wanted value in a sorted array, or -1 where it is absent."""
    wanted = np.asarray(wanted, np.int64)
    if not len(ordered):
        return np.full(wanted.shape, -1, np.int32)
    found = np.minimum(np.searchsorted(ordered, wanted), len(ordered) - 1)
    return np.where(ordered[found] == wanted, found, -1).astype(np.int32)
