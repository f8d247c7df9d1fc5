"""A user's function, and what can be known of it between the points at which it is read."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .bounds import Bounds

Window = Mapping[str, tuple[float, float]]
"""A range of some of a function's arguments."""


class NotFinite(ValueError):
    """A coefficient is NaN or infinite somewhere."""


def label(function: Callable) -> str:
    """A short name for a user's function."""
    name = getattr(function, "__name__", None)
    if name is None:
        return f"({function})"
    return f"{'f' if name == '<lambda>' else name}({', '.join(arguments(function))})"


def arguments(function: Callable) -> tuple[str, ...]:
    """The parameters that a user's function needs values for."""
    if isinstance(function, np.ufunc):
        raise ValueError(f"Say which coordinate {function.__name__} takes, as in lambda x: np.{function.__name__}(x).")
    parameters = inspect.signature(function).parameters.values()
    return tuple(p.name for p in parameters if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))


@dataclass(frozen=True, eq=False)
class Function:
    """It takes the arrays `names`. Its user has pointed to narrow features in the `windows`."""

    call: Callable
    names: tuple[str, ...]
    text: str
    windows: tuple[Window, ...] = ()

    def __call__(self, given: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.call(**given))
        except (TypeError, IndexError, ValueError) as error:
            raise ValueError(
                f"The coefficient {self.text} failed: {error}. It gets one NumPy array per coordinate, so use "
                "NumPy's functions, such as np.sin and np.where."
            ) from error
        if values.shape not in ((), (count,)) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"The coefficient {self.text} returned {values.dtype} values of shape {values.shape} for "
                f"{count} points. Return one real number per point; write a vector or tensor as a "
                "list of such functions."
            )
        if count and not np.isfinite(values).all():
            where = int(np.argmin(np.isfinite(values)))
            place = ", ".join(f"{name} = {column[where]:.6g}" for name, column in given.items())
            raise NotFinite(
                f"The coefficient {self.text} is {values.flat[where]} at {place or 'every point'}. "
                "Make it finite throughout the domain, its boundary included."
            )
        return values.astype(float, copy=False)

    @cached_property
    def transparent(self) -> bool:
        """Whether interval arithmetic can follow it."""
        try:
            self.bounds(*(dict.fromkeys(self.names, np.full(2, end)) for end in (0.0, 1.0)))
        except Exception:  # whatever the user's code makes of arguments that are not arrays
            return False
        return True

    def bounds(self, low: Mapping[str, np.ndarray], high: Mapping[str, np.ndarray]) -> Bounds:
        """Those of a `transparent` function, over the boxes with these corners."""
        with np.errstate(all="ignore"):
            found = Bounds.of(self.call(**{name: Bounds(low[name], high[name]) for name in self.names}))
        shape = np.shape(next(iter(low.values())))
        return Bounds(*(np.broadcast_to(part, shape) for part in (found.low, found.high, found.broken)))

    def ends(self, low: Mapping[str, np.ndarray], high: Mapping[str, np.ndarray]) -> Bounds:
        """For any function: its values at the two corners, which may be NaN, the lesser first."""
        with np.errstate(all="ignore"):
            a, b = (
                self.call(**{name: end[name] for name in self.names}) + 0.0 * end[self.names[0]] for end in (low, high)
            )
        return Bounds(np.minimum(a, b), np.maximum(a, b))


@dataclass(frozen=True, eq=False)
class Narrow:
    """What `narrow` returns: a function that carries its windows."""

    __wrapped__: Callable
    windows: tuple[Window, ...]

    def __call__(self, *arrays: Any, **named: Any) -> Any:
        return self.__wrapped__(*arrays, **named)


def narrow(function: Callable, **ranges: tuple[float, float]) -> Callable:
    """Point to a narrow feature of a function, as in narrow(f, x=(0.042, 0.044), t=(1, 1.001)). Nest it for several.

    Only a function that goes beyond NumPy's arithmetic needs this. The ranges may be some times wider than the feature.
    """
    if not callable(function):
        raise ValueError(f"narrow(...) takes a function, such as lambda x, t: ..., but got {function!r}.")
    names = arguments(function)
    if not ranges or not set(ranges) <= set(names):
        raise ValueError(
            f"narrow(...) needs a range of some of the function's parameters, {', '.join(names)}, as in "
            f"{(*names, 'x')[0]}=(0.1, 0.2); it got {', '.join(ranges) or 'none'}."
        )
    for name, ends in ranges.items():
        if (
            np.shape(ends) != (2,)
            or np.asarray(ends).dtype.kind not in "iuf"
            or not -np.inf < ends[0] < ends[1] < np.inf
        ):
            raise ValueError(f"narrow(...) has {name} = {ends!r}. Give two finite numbers, the lower first.")
    inner = function if isinstance(function, Narrow) else Narrow(function, ())
    return Narrow(inner.__wrapped__, (*inner.windows, ranges))


def described(function: Callable) -> Function:
    inner = function if isinstance(function, Narrow) else Narrow(function, ())
    return Function(inner.__wrapped__, arguments(inner.__wrapped__), label(inner.__wrapped__), inner.windows)
