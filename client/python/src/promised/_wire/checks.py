"""Checks of callers' arguments. The server checks the rest, such as the number of tags."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn, TypeVar, get_args
from zoneinfo import ZoneInfo

from .._errors import InvalidArgumentError, quote

_Converted = TypeVar("_Converted")
_MAX_ID_BYTES = 512
_MAX_GROUP_BYTES = 128
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NAME = re.compile(r"[A-Za-z0-9_.-]{1,63}")


def describe(value: object) -> str:
    if isinstance(value, str):
        return quote(value)
    if value is None or isinstance(value, float) or (isinstance(value, int) and abs(value) < 1e30):
        return repr(value)
    return f"an object of type {type(value).__name__}"


def refuse(what: str, wanted: str, given: object) -> NoReturn:
    raise InvalidArgumentError(f"{what} must be {wanted}, but is {describe(given)}")


def utf8(what: str, text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise InvalidArgumentError(f"{what} holds a surrogate, which is not text") from None


def check_text(what: str, text: object) -> str:
    if not isinstance(text, str):
        refuse(what, "a string", text)
    if not text.isascii():
        utf8(what, text)
    return text


def check_id(what: str, given: object) -> str:
    if (type(given) is str and given.isascii() and given.isprintable()
            and 0 < len(given) <= _MAX_ID_BYTES):
        return given
    text = check_text(what, given)
    if not 0 < len(text.encode()) <= _MAX_ID_BYTES or _CONTROL.search(text):
        refuse(what, f"1 to {_MAX_ID_BYTES} bytes with no control characters", text)
    return text


def check_group(what: str, given: object) -> str:
    text = check_text(what, given)
    if not text:
        raise InvalidArgumentError(f"{what} is empty; leave it out for none")
    if len(text.encode()) > _MAX_GROUP_BYTES or _CONTROL.search(text):
        refuse(what, f"at most {_MAX_GROUP_BYTES} bytes with no control characters", text)
    return text


def check_zone(what: str, given: object) -> str:
    name = given.key if isinstance(given, ZoneInfo) else given
    if not isinstance(name, str):
        refuse(what, 'a name such as "Europe/Berlin", or a ZoneInfo that has one', given)
    if not name:
        raise InvalidArgumentError(f"{what} is empty; leave it out for UTC")
    return check_text(what, name)


def check_name(what: str, name: object) -> str:
    """A name is that of a namespace or a queue."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        refuse(what, "1 to 63 of the characters A-Z a-z 0-9 _ . -", name)
    return name


def check_flag(what: str, flag: object) -> bool:
    if not isinstance(flag, bool):
        refuse(what, "True or False", flag)
    return flag


def check_count(what: str, count: object, least: int = 0, most: int = 2**32 - 1) -> int:
    if not isinstance(count, int) or isinstance(count, bool) or not least <= count <= most:
        refuse(what, f"a whole number from {least} to {most}", count)
    return count


def check_positive(what: str, count: object) -> int:
    return check_count(what, count, 1)


def check_priority(what: str, priority: object) -> int:
    return check_count(what, priority, -2**31, 2**31 - 1)


def check_revision(what: str, revision: object) -> int:
    return check_count(what, revision, 0, 2**63)


def one_of(literal: object) -> Callable[[str, object], int]:
    """Makes a check that returns the value which the API's enum has for a name."""
    names = get_args(literal)

    def check(what: str, name: object) -> int:
        if name not in names:
            refuse(what, f"one of {', '.join(names)}", name)
        return names.index(name) + 1

    return check


def check_tags(what: str, tags: object) -> dict[str, str]:
    if not isinstance(tags, Mapping):
        refuse(what, "a mapping of strings", tags)
    return {check_text("a tag's key", key): check_text(f"tag {describe(key)}", value)
            for key, value in tags.items()}


def check_options(options: Mapping[str, object], known: Any) -> None:
    """Refuses a keyword that the TypedDict `known` lacks, which would otherwise be ignored."""
    for key in options:
        if key not in known.__optional_keys__:
            raise InvalidArgumentError(f"{quote(key)} is not an option of this call; it takes "
                                       f"{', '.join(sorted(known.__optional_keys__))}")


def check_at_most_one(options: Mapping[str, object], first: str, second: str) -> None:
    if options.get(first) is not None and options.get(second) is not None:
        raise InvalidArgumentError(f"give {first} or {second}, but not both")


def if_given(what: str, given: object,
             convert: Callable[[str, object], _Converted]) -> _Converted | None:
    return None if given is None else convert(what, given)
