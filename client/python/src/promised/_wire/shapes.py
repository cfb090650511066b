"""Builds values of the program's own types from what JSON holds, and the reverse.

pydantic does the work. It is optional, and is imported only once a type needs it, so a program
that passes plain values neither loads it nor has its version constrained.
"""

from __future__ import annotations

import dataclasses
import datetime
import decimal
import enum
import functools
import json
import uuid
from typing import Any

from .._errors import InvalidArgumentError
from .._types import Content
from .checks import describe

_RICH = (datetime.date, datetime.time, datetime.timedelta, decimal.Decimal, uuid.UUID, enum.Enum)
_MOST_MISFITS = 3
_SECRET_MASK = "*" * 10


def is_rich(kind: type) -> bool:
    """Whether JSON lacks a class that can be written as JSON and built again."""
    return kind is not Content and (issubclass(kind, _RICH) or dataclasses.is_dataclass(kind)
                                    or hasattr(kind, "__get_pydantic_core_schema__"))


def _name_of(hint: object) -> str:
    return hint.__name__ if isinstance(hint, type) and not hasattr(hint, "__args__") else repr(hint)


@functools.lru_cache(maxsize=1_024)
def _adapter_of(hint: Any) -> Any:
    try:
        from pydantic import TypeAdapter
    except ImportError:
        raise InvalidArgumentError(
            f"{_name_of(hint)} needs pydantic 2.8 or later; install promised[types]") from None
    try:
        adapter = TypeAdapter(hint)
        # A class whose own hints cannot be resolved fails only once it is used.
        repr(adapter.core_schema["type"])
        return adapter
    except Exception as error:
        raise InvalidArgumentError(
            f"{_name_of(hint)} is not a type that can be built from JSON: {error}") from None


def _dump(adapter: Any, value: object) -> object:
    return adapter.dump_python(value, mode="json", by_alias=True, round_trip=True, warnings="error")


def _refuse_secrets(what: str, value: object, plain: object) -> object:
    """pydantic writes a mask in place of a secret, and that would be stored as its value."""
    if _SECRET_MASK in repr(plain) and any(
            f"{kind}'{_SECRET_MASK}')" in repr(value) for kind in ("SecretStr(", "SecretBytes(b")):
        raise InvalidArgumentError(f"{what} holds a secret, of which only a mask would be stored; "
                                   "give its field a serializer, or use a str and a codec")
    return plain


def plain_of(what: str, value: object, guide: object = None) -> object:
    """Gives what JSON can hold for a value, by the value's own class unless `guide` is a hint."""
    adapter = _adapter_of(guide or type(value))
    try:
        plain = _dump(adapter, value)
    except Exception as error:
        raise InvalidArgumentError(f"{what} cannot be written as JSON: {error}") from None
    return _refuse_secrets(what, value, plain)


def _misfits_in(error: Exception) -> str:
    """Leaves the values out, since a codec may have been meant to hide them."""
    if not callable(errors := getattr(error, "errors", None)):
        return f"{type(error).__name__}: {error}"
    misfits = []
    for each in errors()[:_MOST_MISFITS]:
        place = "".join(f".{key}" if str(key).isidentifier() else f"[{describe(key)}]"
                        for key in each["loc"]).removeprefix(".")
        misfits.append(f"{place}: {each['msg']}" if place else each["msg"])
    return "".join(each if each.isprintable() else "?" for each in "; ".join(misfits)[:1_000])


class Shape:
    """A type hint that values must fit. With `strict`, "5" and True are no `int`."""

    def __init__(self, hint: Any, strict: bool) -> None:
        self._name = _name_of(hint)
        self._strict = strict or None
        try:
            self._adapter = _adapter_of(hint)
        except TypeError:  # The hint cannot be hashed.
            self._adapter = _adapter_of.__wrapped__(hint)

    def build(self, what: str, plain: object) -> Any:
        try:
            try:
                text = json.dumps(plain)
            except TypeError:  # It is bytes, or a join's list that has bytes or rejections.
                return self._adapter.validate_python(plain, strict=self._strict)
            return self._adapter.validate_json(text, strict=self._strict)
        except Exception as error:
            raise InvalidArgumentError(
                f"{what} does not fit {self._name}: {_misfits_in(error)}") from None

    def flatten(self, what: str, value: object) -> object:
        """Gives what is to be stored for a value, and raises unless `build` would take that."""
        if isinstance(value, bytes | bytearray | memoryview | Content):
            return value
        try:
            plain = _refuse_secrets(what, value, _dump(self._adapter, value))
        except InvalidArgumentError:
            raise
        except Exception:
            # A dict may stand for a model. Its defaults are filled in now, so that they are the
            # same in every replay.
            plain = _dump(self._adapter, self.build(what, plain_of(what, value, Any)))
            _refuse_secrets(what, self.build(what, plain), plain)
        self.build(what, plain)
        return plain


def built(shape: Shape | None, what: str, plain: object) -> Any:
    return shape.build(what, plain) if shape else plain


def flattened(shape: Shape | None, what: str, value: object) -> object:
    return shape.flatten(what, value) if shape else value
