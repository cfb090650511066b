"""The client of promised: durable promises that separate processes share."""

import pkgutil

from ._async_client import AsyncClient, AsyncDeferred, AsyncRemotePromise
from ._client import Client, Deferred, RemotePromise
from ._durable.body import StepInfo
from ._durable.context import Context
from ._durable.function import DurableFunction, durable
from ._durable.inbox import Inbox, Message
from ._durable.workers import Workers
from ._errors import (
    CodecError,
    ConflictError,
    InvalidArgumentError,
    NotFoundError,
    PromisedError,
    RejectedError,
    RetryError,
    TaskWithdrawn,
    UnavailableError,
)
from ._handles import Handle, PromiseRef
from ._sending import Sending
from ._task import Completion, Task
from ._types import (
    Affected,
    Attempt,
    CheckResult,
    Codec,
    Content,
    Duration,
    Item,
    QueueGroup,
    QueueStatus,
    QueueVersion,
    ScheduleDetail,
    ScheduledSubmit,
    Skip,
    Snapshot,
    StepDetail,
    TopicStatus,
)
from ._watch import AsyncWatch, Watch
from ._worker import AsyncWorker, Worker

# Stubs that a program has generated from the proto are in a package of this name too.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Affected", "AsyncClient", "AsyncDeferred", "AsyncRemotePromise", "AsyncWatch", "AsyncWorker",
    "Attempt", "CheckResult", "Client", "Codec", "CodecError", "Completion", "ConflictError",
    "Content", "Context", "Deferred", "DurableFunction", "Duration", "Handle", "Inbox",
    "InvalidArgumentError", "Item", "Message", "NotFoundError", "PromiseRef", "PromisedError",
    "QueueGroup", "QueueStatus", "QueueVersion", "RejectedError", "RemotePromise", "RetryError",
    "ScheduleDetail", "ScheduledSubmit", "Sending", "Skip", "Snapshot", "StepDetail", "StepInfo",
    "Task", "TaskWithdrawn", "TopicStatus", "UnavailableError", "Watch", "Worker", "Workers",
    "durable",
]
