"""What names a promise on the server. The type of a handle's value is what you expect it to be. It
is checked only for a handle that `start` gave."""

from __future__ import annotations

from typing import Any, Generic, TypeAlias

from typing_extensions import TypeVar

from ._types import T_co, WriteResult

T = TypeVar("T", default=Any)


class Handle(Generic[T_co]):
    """What the handles of both clients have. Any call that takes an id takes one of these too."""

    def __init__(self, id: str, written: WriteResult | None) -> None:
        self.id = id
        self.written = written
        """Whether the call that gave this handle made the promise. None if it was no write."""
        self._shape: Any = None

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.id!r})"


PromiseRef: TypeAlias = str | Handle[T]
"""A promise's id, or a handle of it."""
