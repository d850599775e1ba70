"""A link that drops, delays and repeats messages, or falls silent, from a seed."""

import asyncio
import random
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from controller.messaging.link import Link, Message


@dataclass(frozen=True)
class Faults:
    # Chances for each message, in both directions.
    drop: float = 0.0
    repeat: float = 0.0
    # Each message is held for up to so many real seconds, which also reorders them.
    delay_seconds: float = 0.0
    # The chance that a node neither sends nor hears anything in an interval.
    silence: float = 0.0
    seed: int = 0

    def silences(self, name: str, start: int) -> bool:
        return self.silence > 0 and random.Random(f"{self.seed}/{name}/{start}").random() < self.silence


class FaultyLink(Link):
    """Faultless until `suffer` is called."""

    silent = False
    # Sees every message as it arrives, for checks from outside.
    on_arrival: Callable[[Message], object] | None = None
    _faults = Faults()
    _random = random.Random(0)

    def suffer(self, faults: Faults, name: str) -> None:
        self._faults, self._random = faults, random.Random(f"{faults.seed}/{name}")

    def publish(self, topic: str, payload: str, retain: bool = False) -> None:
        send = partial(super().publish, topic, payload, retain)
        # Only the status is retained, and nothing would repeat it.
        send() if retain else self._pass_on(send)

    async def run(
        self, on_message: Callable[[Message], object] = lambda _: None, on_connect: Callable[[], object] = lambda: None
    ) -> None:
        def arrive(message: Message) -> None:
            if self.on_arrival:
                self.on_arrival(message)
            self._pass_on(partial(on_message, message))

        await super().run(arrive, on_connect)

    def _pass_on(self, deliver: Callable[[], object]) -> None:
        if self.silent or self._random.random() < self._faults.drop:
            return
        for _ in range(2 if self._random.random() < self._faults.repeat else 1):
            if self._faults.delay_seconds:
                asyncio.get_running_loop().call_later(self._random.uniform(0, self._faults.delay_seconds), deliver)
            else:
                deliver()
