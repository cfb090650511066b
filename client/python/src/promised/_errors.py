from __future__ import annotations

from typing import Any

from ._types import Cause, Duration, Snapshot

# In the order of gRPC's status codes, from 1.
_CODES = dict(enumerate((
    "cancelled", "unknown", "invalid-argument", "deadline-exceeded", "not-found", "already-exists",
    "permission-denied", "resource-exhausted", "failed-precondition", "aborted", "out-of-range",
    "unimplemented", "internal", "unavailable", "data-loss", "unauthenticated"), 1))


class PromisedError(Exception):
    """A call failed, or a promise was rejected."""

    code = "unknown"
    """The name of a gRPC status, such as "permission-denied"; or rejected, conflict, codec or
    closed."""


class InvalidArgumentError(PromisedError, ValueError):
    """The call cannot work as it was written, and nothing has changed."""

    code = "invalid-argument"


class NotFoundError(PromisedError):
    """An id is unknown, deleted, or past its retention."""

    code = "not-found"


class UnavailableError(PromisedError):
    """No server answered in time. The message says whether a write may have been applied."""

    code = "unavailable"


class CodecError(PromisedError):
    """The client's codec raised the error that is this one's `__cause__`. Nothing was written.

    If that is a RetryError, the code is "unavailable".
    """

    code = "codec"


class UnparsableError(PromisedError):
    """A value is JSON that Python cannot read."""

    code = "resource-exhausted"


class RejectedError(PromisedError):
    """The promise was rejected. Any other error means that its outcome is not known.

    A handler can raise one to reject its step with any value as the reason.
    """

    code = "rejected"

    def __init__(self, reason: Any = None, cause: Cause = "rejected", origin: str = "",
                 error_name: str | None = None, error_code: str | None = None) -> None:
        super().__init__(reason, cause, origin)
        self.reason = reason
        """As it was given. For the cause "aggregate", a list of the inputs' reasons."""
        self.cause = cause
        self.origin = origin
        """The id at which the rejection began."""
        self.error_name = error_name
        """In a durable function, the name of the class of the error that a step or call raised."""
        self.error_code = error_code
        """That error's `code` as text, or the name of its `errno`, such as "ECONNREFUSED"."""

    def __str__(self) -> str:
        return ("rejected" + (f" at {quote(self.origin)}" if self.origin else "")
                + (f" ({self.cause})" if self.cause != "rejected" else "")
                + (f": {quote(self.reason)}" if isinstance(self.reason, str) else ""))


class ConflictError(PromisedError):
    """A write changed nothing, because a different one came first."""

    code = "conflict"

    def __init__(self, stored: Snapshot, stale_fence: bool = False,
                 detail: str | None = None) -> None:
        super().__init__(stored, stale_fence)
        self._detail = detail
        self.stale_fence = stale_fence
        self.stored = stored
        """The promise as it is; or the step, if the write's fence is stale."""

    def __str__(self) -> str:
        if self._detail:
            return self._detail
        if self.stale_fence:
            step = quote(self.stored.id)
            return f"the write is fenced by a lease of {step} that is no longer held"
        if self.stored.kind == "schedule" and self.stored.state != "pending":
            ended = "was cancelled" if self.stored.cause == "cancelled" else "has ended"
            return (f"the schedule {quote(self.stored.id)} {ended}, and makes no more runs; "
                    "to use its id again, delete it first")
        return (f"a different write to {quote(self.stored.id)} came first; it is a "
                f"{self.stored.state} {self.stored.kind}")


class RetryError(Exception):
    """A handler raises this to fail one attempt. Any other error rejects the step for good."""

    def __init__(self, message: str = "", *, after: Duration | None = None) -> None:
        super().__init__(message)
        self.after = after
        """How long to back off. By default, a time that doubles with each attempt."""


class UnfitPast(RetryError):
    """This code cannot decode something that a run has stored, so the run is held as diverged."""


class TaskWithdrawn(BaseException):
    """Raised once in a handler's thread, when its answer is no longer wanted.

    It comes from `Task.sleep` or a call of a `Client`, and from each `send` of a task or a step
    that has been withdrawn. Like asyncio's CancelledError, it passes through `except Exception`. It
    also unwinds a durable function whose run leaves the worker's memory, as when it is suspended.
    """


def error_of(code: str, message: str) -> PromisedError:
    for kind in (InvalidArgumentError, NotFoundError, UnavailableError):
        if kind.code == code:
            return kind(message)
    error = PromisedError(message)
    error.code = code
    return error


def error_of_status(status: int, message: str) -> PromisedError:
    return error_of(_CODES.get(status, "unknown"), message)


def too_old_error() -> PromisedError:
    return error_of("failed-precondition", "the server is too old for this client; upgrade it")


def closed_error() -> PromisedError:
    return error_of("closed", "the client has been closed")


def quote(text: str) -> str:
    """Shortens a user's text and escapes its control characters, so that it is safe in a log."""
    return repr(text[:200] + "…" if len(text) > 200 else text)
