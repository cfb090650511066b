"""The client of promised: durable promises that separate processes share."""

import pkgutil

from ._async_client import AsyncClient
from ._client import Client
from ._durable.context import Context
from ._durable.function import DurableFunction, durable
from ._durable.workers import Workers
from ._errors import (
    ConflictError,
    InvalidArgumentError,
    NotFoundError,
    PromisedError,
    RejectedError,
    RetryError,
    TaskWithdrawn,
    UnavailableError,
)
from ._handles import AsyncDeferred, AsyncRemotePromise, Deferred, Handle, PromiseRef, RemotePromise
from ._options import Duration
from ._task import Completion, Task
from ._types import Affected, Attempt, Content, QueueStatus, Snapshot, StepDetail
from ._watch import AsyncWatch, Watch
from ._worker import AsyncWorker, Worker

# Stubs that a program has generated from the proto are in a package of this name too.
__path__ = pkgutil.extend_path(__path__, __name__)

__all__ = [
    "Affected", "AsyncClient", "AsyncDeferred", "AsyncRemotePromise", "AsyncWatch", "AsyncWorker",
    "Attempt", "Client", "Completion", "ConflictError", "Content", "Context", "Deferred",
    "DurableFunction", "Duration", "Handle", "InvalidArgumentError", "NotFoundError", "PromiseRef",
    "PromisedError", "QueueStatus", "RejectedError", "RemotePromise", "RetryError", "Snapshot",
    "StepDetail", "Task", "TaskWithdrawn", "UnavailableError", "Watch", "Worker", "Workers",
    "durable",
]
