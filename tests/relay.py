"""A TCP relay on loopback that stands for the network, and for a managed store's endpoint."""

import asyncio
import threading
from contextlib import suppress
from dataclasses import dataclass

EXEC = b"\r\nEXEC\r\n"


@dataclass(eq=False)
class Passage:
    """One connection through the relay."""

    carries_requests: bool = True
    carries_replies: bool = True
    hangs_up: bool = False  # in place of the next reply


class Relay:
    """New connections go to `target`, a port. Those that are open stay where they are, as in real life."""

    def __init__(self, target):
        self.target = target
        self.bytes_per_s = None  # of each connection, each way
        self.delay_s = 0.0
        self.dark = False  # new connections are accepted, and carry nothing
        self.requested_bytes = 0
        self.passages, self.losses = set(), []
        self.loop = asyncio.new_event_loop()
        self.thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self.thread.start()
        self.server = self._run(asyncio.start_server(self._join, "127.0.0.1", 0))
        self.url = f"redis://127.0.0.1:{self.server.sockets[0].getsockname()[1]}"

    def silence(self):
        """The connections that are open stay so, but carry nothing ever again."""
        for passage in list(self.passages):
            passage.carries_requests = passage.carries_replies = False

    def lose_reply(self, mark=EXEC, hang_up=True):
        """The next request that holds `mark` reaches the store, but its reply does not come back."""
        self.losses.append((mark, hang_up))

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result()

    async def _join(self, client_reader, client_writer):
        passage, writers = Passage(not self.dark, not self.dark), [client_writer]
        self.passages.add(passage)
        try:
            with suppress(OSError, asyncio.CancelledError):
                store_reader, store_writer = await asyncio.open_connection("127.0.0.1", self.target)
                writers.append(store_writer)
                await asyncio.gather(
                    self._requests(passage, client_reader, store_writer),
                    self._replies(passage, store_reader, client_writer),
                )
        finally:
            self.passages.discard(passage)
            for writer in writers:
                writer.close()

    async def _requests(self, passage, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65_536):
                if not passage.carries_requests:
                    continue
                self.requested_bytes += len(data)
                if loss := next((loss for loss in self.losses if loss[0] in data), None):
                    self.losses.remove(loss)
                    passage.carries_replies, passage.hangs_up = False, loss[1]
                await self._carry(data, writer)
        writer.close()

    async def _replies(self, passage, reader, writer):
        with suppress(OSError):
            while (data := await reader.read(65_536)) and not passage.hangs_up:
                if passage.carries_replies:
                    await self._carry(data, writer)
        if passage.carries_replies or passage.hangs_up:
            writer.close()

    async def _carry(self, data, writer):
        if pause_s := self.delay_s + (len(data) / self.bytes_per_s if self.bytes_per_s else 0):
            await asyncio.sleep(pause_s)
        writer.write(data)
        await writer.drain()

    async def _close(self):
        self.server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._run(self._close())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self.thread.join()
        self.loop.close()
