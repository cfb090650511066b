from __future__ import annotations

import asyncio
import time

from .._settings import Settings
from .link import Link
from .servers import ServerList
from .stream import TICK, Handlers, Stream

# An unused stream or connection is closed after this long.
IDLE_LIMIT = 60
# A server that is only slow would be given up on again and again, so patience doubles for a while.
_MOST_PATIENCE_FACTOR = 8
_PATIENCE_MEMORY = 60


class Contact:
    """What all the transports of one client know together."""

    reached_a_server = False
    """Whether a server has ever sent a message. A proxy with none behind it does not count."""


class Transport:
    """Opens streams to the current server, and moves on to the next when one fails."""

    def __init__(self, settings: Settings, loop: asyncio.AbstractEventLoop,
                 contact: Contact) -> None:
        self.settings = settings
        self.loop = loop
        self.servers = ServerList(settings.servers)
        self.contact = contact
        self._streams: set[Stream] = set()
        self._link: Link | None = None
        self._ticker: asyncio.TimerHandle | None = None
        self._idle = 0.0
        self._patience_factor = 1
        self._patient_until = 0.0

    def open(self, method: str, handlers: Handlers) -> Stream:
        if not self._link or not self._link.has_room:
            if self._link:
                self._link.retire()
            self._link = Link(self.settings, self.servers)
        stream = Stream(self, self._link, method, handlers)
        self._streams.add(stream)
        self._idle = 0
        self._ticker = self._ticker or self.loop.call_later(TICK, self._tick)
        return stream

    def close(self) -> None:
        """Closes every stream and connection."""
        for stream in list(self._streams):
            stream.close()
        if self._link:
            self._link.close()
        if self._ticker:
            self._ticker.cancel()
        self._link = self._ticker = None

    @property
    def patience_factor(self) -> int:
        """What each stream's patience is now multiplied by."""
        return self._patience_factor if time.monotonic() < self._patient_until else 1

    def on_closed(self, stream: Stream) -> None:
        self._streams.remove(stream)

    def on_failed(self, link: Link, silent: bool) -> None:
        # Streams that fail together move the transport on only once.
        if link.failovers != self.servers.failovers:
            return
        self.servers.fail_over()
        if self._link:
            self._link.retire()
        if silent:
            self._patience_factor = min(2 * self.patience_factor, _MOST_PATIENCE_FACTOR)
            self._patient_until = time.monotonic() + _PATIENCE_MEMORY

    def _tick(self) -> None:
        self._ticker = self.loop.call_later(TICK, self._tick)
        for stream in list(self._streams):
            stream.tick()
        if not self._streams:
            self._idle += TICK
            if self._idle >= IDLE_LIMIT:
                self.close()
