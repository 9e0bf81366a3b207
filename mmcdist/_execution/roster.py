"""Keeps track of which workers can take tasks. It runs on the client's event loop."""

import asyncio
from collections.abc import Callable
from typing import Any

from mmcdist._errors import ClusterError
from mmcdist._execution.handshake import PROBE, check_answer, lost_scheduler

_PERIOD = 0.25  # seconds between looks
_SILENCE = 10.0  # seconds without a heartbeat, after which a worker is taken to hang


class Roster:
    """Calls `wake` with None when the workers change, and with an error if the run can't go on."""

    def __init__(self, client: Any, key: str, wake: Callable[[Any], None]) -> None:
        self._client, self._key, self._wake = client, key, wake
        self._greeted: dict[str, bool] = {}  # whether each has answered
        self._census: dict[str, tuple[int, float]] = {}
        self._open = True
        self.threads_wanted = 1.0
        # The threads of each worker that is there: 0 while it is paused, retiring or silent.
        self.threads: dict[str, int] = {}
        client.loop.add_callback(self._watch)

    def close(self) -> None:
        """Stop looking."""
        self._open = False

    async def _watch(self) -> None:
        while self._open:
            try:
                if self._client.status != "running":
                    raise ConnectionError("it has stopped answering")
                census = self._client.scheduler.mmcdist_census
                self._census = await census(key=self._key, threads_wanted=self.threads_wanted)
            except Exception as error:
                self._wake(lost_scheduler(error))
                return
            for address in self._census.keys() - self._greeted.keys():
                self._client.loop.add_callback(self._greet, address)
            self._greeted = {address: self._greeted.get(address, False) for address in self._census}
            self._publish()
            await asyncio.sleep(_PERIOD)

    async def _greet(self, address: str) -> None:
        try:
            answer = (await self._client.run(*PROBE, workers=[address], on_error="return"))[address]
        except Exception:
            answer = ConnectionError()
        if isinstance(answer, OSError):
            self._greeted.pop(address, None)  # gone, or else greeted again
            return
        try:
            check_answer(f"The Dask worker {address}", answer)
        except ClusterError as error:
            self._wake(error)
        else:
            self._greeted[address] = True
            self._publish()

    def _publish(self) -> None:
        threads = {
            address: count * (silence < _SILENCE)
            for address, (count, silence) in self._census.items()
            if self._greeted.get(address)
        }
        if threads != self.threads:
            self.threads = threads
            self._wake(None)
