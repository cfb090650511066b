"""Finds the shapes that type hints ask for.

A function's hints are not promises that it has made to us. So one counts only if it names a type
that JSON lacks, and one that cannot be resolved or used is passed over. A `type=` always counts.
"""

from __future__ import annotations

import builtins
import contextlib
import functools
import inspect
import logging
import types
import typing
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, NamedTuple, get_args, get_origin

from .._errors import InvalidArgumentError
from .checks import refuse
from .shapes import Shape, is_rich

UNTYPED: Any = None
"""The default of a `type=`. Were that declared as optional, mypy would take no union for it."""

# Hints that never ask for a shape, and are common enough to be told at a glance.
_PLAIN = frozenset((bool, int, float, str, bytes, list, dict, tuple, object))


class Shapes(NamedTuple):
    """Those of a durable function."""

    input: Shape | None = None
    output: Shape | None = None


def _parts_of(hint: Any) -> list[Any]:
    origin = get_origin(hint)
    if origin is typing.Literal:
        return list(map(type, get_args(hint)))
    if origin is typing.Annotated:
        return [get_args(hint)[0]]
    if origin is not None:
        return [origin, *get_args(hint)]
    with contextlib.suppress(Exception):
        if isinstance(hint, type):
            # A TypedDict or a NamedTuple.
            return list(typing.get_type_hints(hint).values()) if issubclass(
                hint, dict | tuple) else []
        # A NewType or a `type` statement.
        return [getattr(hint, "__supertype__", None) or hint.__value__]
    return []


def _needs_building(hint: object) -> bool:
    hints = [hint]
    for each in hints:
        is_class = isinstance(each, type) and get_origin(each) is None
        if each is set or each is frozenset or (is_class and is_rich(typing.cast("type", each))):
            return True
        hints += [part for part in _parts_of(each) if part not in hints]
    return False


def shape_of(hint: object) -> Shape | None:
    """For a `type=`."""
    if hint is None or hint is Any:
        return None
    if isinstance(hint, str):
        refuse("type", "a type, such as int or a dataclass", hint)
    return Shape(hint, strict=not _needs_building(hint))


def shape_for(promise: object, hint: object) -> Shape | None:
    """For the value of a promise: that of a `type=`, or else that which its handle knows."""
    return getattr(promise, "_shape", None) if hint is None else shape_of(hint)


@functools.lru_cache(maxsize=1_024)
def _warn_once(message: str) -> None:
    logging.getLogger("promised").warning("a type hint is ignored, since %s", message)


def _function_in(call: Any) -> Any:
    while isinstance(call, functools.partial):
        call = call.func
    if type(call) is types.FunctionType and not hasattr(call, "__wrapped__"):
        return call
    return inspect.unwrap(call if inspect.isroutine(call) else type(call).__call__)


def _resolved(function: Any, hint: object) -> object:
    """Each hint is resolved alone, since another may name what only a type checker imports."""
    # With `from __future__ import annotations`, each step would compile its body's hint again.
    if isinstance(hint, str) and hint not in function.__code__.co_freevars:
        named = function.__globals__.get(hint, vars(builtins).get(hint, hint))
        if named is None or type(named) is type:
            return named
    names = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable has no value yet.
            names[name] = cell.cell_contents
    holder = types.SimpleNamespace(__annotations__={"hint": hint})
    return typing.get_type_hints(holder, function.__globals__, names, include_extras=True)["hint"]


def _hinted(call: object, name: str) -> Shape | None:
    try:
        function = _function_in(call)
        hint = function.__annotations__.get(name)
        if hint is not None and type(hint) is not type:
            hint = _resolved(function, hint)
        if hint is None or (type(hint) is type and hint in _PLAIN):
            return None
        if get_origin(hint) in (Awaitable, Coroutine):
            hint = get_args(hint)[-1]
        return Shape(hint, strict=False) if _needs_building(hint) else None
    except InvalidArgumentError as error:
        _warn_once(str(error))
    except Exception:
        pass  # It has no hints, or they cannot be resolved.
    return None


def result_shape_of(body: Callable[..., object]) -> Shape | None:
    return None if getattr(body, "__name__", "") == "<lambda>" else _hinted(body, "return")


def shapes_of(function: Callable[..., object]) -> Shapes:
    """For a function that takes a context and an input."""
    names: list[str] = []
    with contextlib.suppress(TypeError, ValueError, NameError):
        names += inspect.signature(function).parameters
    return Shapes(_hinted(function, names[1]) if len(names) > 1 else None,
                  result_shape_of(function))
