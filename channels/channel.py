"""A channel: everything that decides a link history, except the seed."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from netsim.channels.clock import Clock
from netsim.channels.models import Crashes, LinkModel, PerLink
from netsim.channels.radio.model import RadioModel
from netsim.channels.topology import Topology


@dataclass(frozen=True, eq=False)
class Latency:
    """A message takes delay + uniform(0, jitter) + its bytes × seconds_per_byte."""

    delay: PerLink
    jitter: PerLink
    seconds_per_byte: PerLink

    def longest(self, size: int) -> float:
        return self.delay.most + self.jitter.most + size * self.seconds_per_byte.most


@dataclass(frozen=True, eq=False)
class ChannelModel:
    topology: Topology
    clock: Clock
    models: Mapping[str, LinkModel]
    """By name. The name selects the model's random stream."""
    crashes: tuple[Crashes, ...] = ()
    latency: Latency | None = None
    moves_each_tick: bool = False
    users_models: Collection[str] = ()
    """The names of the models that the user wrote. Each draw gets its own copy of those."""
    radio: RadioModel | None = None

    def longest_delay(self, size: int) -> float:
        """The most seconds that a message of so many bytes can take, if none is ahead of it."""
        on_link = self.latency.longest(size) if self.latency else 0.0
        return on_link + (self.radio.longest_seconds(size) if self.radio else 0.0)
