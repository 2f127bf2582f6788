"""The socket's clients. Each has one request in hand at a time, so none can crowd out the rest."""

import asyncio
import contextlib
import select
import socket
from collections.abc import Callable, Iterable, Set
from typing import Any

from navd.protocol import NAMED_TOPICS, TOPICS, Message, Params, SubscribeParams, Subscription
from navd.support import rpc

MOST_CONNECTIONS = 64
MOST_QUEUED = 2 << 20  # bytes of notifications that a client has not read


class _Connection:
    def __init__(self, writer: asyncio.StreamWriter) -> None:
        self.writer = writer
        self.topics: frozenset[str] = frozenset()
        self.next_topics: frozenset[str] | None = None  # they start once the reply is out
        self.reply_bytes = 0

    def notify(self, line: bytes) -> None:
        transport = self.writer.transport
        if transport.get_write_buffer_size() > MOST_QUEUED + self.reply_bytes:
            transport.abort()
        _send(self.writer, line)


class Connections:
    def __init__(self, call: rpc.Call, present: Callable[[Set[str]], Iterable[Message]]) -> None:
        """`present` gives the state of at least those topics."""
        self._call, self._present = call, present
        self._open: set[_Connection] = set()

    async def serve(self, listener: socket.socket) -> asyncio.Server:
        # From Python 3.13, `start_unix_server` deletes the socket's file, which may be systemd's.
        return await asyncio.start_server(self._attend, sock=listener.dup(), limit=rpc.LONGEST_LINE)

    def has_subscriber(self, topic: str) -> bool:
        return any(topic in client.topics for client in self._open)

    def publish(self, messages: Iterable[Message]) -> None:
        for message in messages:
            topic = TOPICS[type(message)]
            if listeners := [client for client in self._open if topic in client.topics]:
                line = rpc.notification(message)
                for client in listeners:
                    client.notify(line)

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Connection(writer)
        try:
            if len(self._open) >= MOST_CONNECTIONS:
                message = f"The daemon serves at most {MOST_CONNECTIONS} connections; close one."
                _send(writer, rpc.refusal(rpc.REFUSED, message, "TooManyConnections"))
                with contextlib.suppress(TimeoutError):  # closing first could lose the refusal
                    await asyncio.wait_for(reader.read(rpc.LONGEST_LINE), 0.2)
                return
            self._open.add(client)
            writer.transport.set_write_buffer_limits(0)
            while (line := await _next_line(reader, writer)) and not writer.is_closing():
                if not line.isspace():
                    await self._reply(client, line)
            while client.topics and not _has_hung_up(writer):  # as socat does when its input ends
                await asyncio.sleep(1)
        except (OSError, asyncio.CancelledError):
            writer.transport.abort()
        finally:
            self._open.discard(client)
            writer.close()

    async def _reply(self, client: _Connection, line: bytes) -> None:
        async def call(method: str, params: Params) -> Any:
            if not isinstance(params, SubscribeParams):
                return await self._call(method, params)
            usual = set(TOPICS.values()) - set(NAMED_TOPICS)
            wanted = usual if params.topics is None else params.topics
            topics = [topic for topic in TOPICS.values() if topic in wanted]
            client.next_topics = frozenset(topics)
            return Subscription(topics)

        reply = await rpc.answer(line, call)
        client.reply_bytes = len(reply)
        _send(client.writer, reply)
        if client.next_topics is not None:
            client.topics, client.next_topics = client.next_topics, None
            for message in self._present(client.topics):
                if TOPICS[type(message)] in client.topics:
                    client.notify(rpc.notification(message))
        await client.writer.drain()
        client.reply_bytes = 0
        await asyncio.sleep(0)  # lines that are buffered already would never yield


def _send(writer: asyncio.StreamWriter, line: bytes) -> None:
    if not writer.is_closing():  # uvloop would raise
        writer.write(line)


async def _next_line(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> bytes:
    """Empty at the end. A line that is too long is refused at once, and skipped."""
    is_skipping = False
    while True:
        try:
            line = await reader.readuntil()
        except asyncio.IncompleteReadError as end:
            return b"" if is_skipping else end.partial
        except asyncio.LimitOverrunError as overrun:
            if not is_skipping:
                message = f"A line may be at most {rpc.LONGEST_LINE} bytes long."
                _send(writer, rpc.refusal(rpc.INVALID_REQUEST, message))
            is_skipping = True
            await reader.readexactly(overrun.consumed)
        else:
            return b"\n" if is_skipping else line


def _has_hung_up(writer: asyncio.StreamWriter) -> bool:
    if writer.is_closing():
        return True
    poll = select.poll()
    poll.register(writer.get_extra_info("socket"), select.POLLHUP)
    return bool(poll.poll(0))
