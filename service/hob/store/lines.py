"""A short way to a single primary: redis-py's connections, without its client and its pool.

Those wrap each command in locks, retries, telemetry and a task, which cost twice what the command does.
"""

import asyncio
from typing import Any

from hiredis import pack_command
from redis.asyncio import Connection, Redis, SentinelConnectionPool
from redis.exceptions import ConnectionError, RedisError

Argument = str | bytes | int | float
Command = tuple[Argument, ...]


class Lines:
    """Keeps as many connections as it has had commands at once."""

    def __init__(self, client: Redis, timeout: float) -> None:
        self._client = client
        self._pool = client.connection_pool
        self._timeout = timeout
        self._idle: list[Connection] = []
        self._closed = False

    async def send(self, command: Command) -> Any:
        packed = pack_command(command)  # type: ignore[arg-type]
        line = self._idle.pop() if self._idle else self._new_line()
        try:
            async with asyncio.timeout(self._timeout):
                if not await self._is_sound(line):
                    await line.disconnect(nowait=True)
                    await line.connect()  # type: ignore[no-untyped-call]
                # Interrupted in either step, redis-py closes the connection, so no reply is left on it.
                await line.send_packed_command(packed, check_health=False)
                return await self._client.parse_response(line, str(command[0]))
        except TimeoutError:
            raise RedisError(f"no answer in {self._timeout:g} s") from None
        finally:
            self._idle.append(line)
            if self._closed:
                await self.hang_up()

    async def hang_up(self) -> None:
        """Closes the idle connections."""
        while self._idle:
            await self._idle.pop().disconnect(nowait=True)

    async def close(self) -> None:
        self._closed = True
        await self.hang_up()

    def _new_line(self) -> Connection:
        line: Connection = self._pool.make_connection()  # type: ignore[no-untyped-call]
        line.socket_timeout = None  # It would bring the task back.
        return line

    async def _is_sound(self, line: Connection) -> bool:
        """Whether it is open, has not been closed by the server meanwhile, and leads to the primary."""
        if isinstance(self._pool, SentinelConnectionPool) and not self._pool.owns_connection(line):
            return False
        try:
            return line.is_connected and not await line.can_read()
        except ConnectionError:
            return False
