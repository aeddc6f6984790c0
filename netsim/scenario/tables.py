"""A scenario's top-level keys, each checked on its own."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from netsim.scenario.links.channel import Channel
from netsim.scenario.links.network import NetworkSetting
from netsim.scenario.motion.priors import Prior
from netsim.scenario.motion.system import System
from netsim.scenario.motion.truth import Truth
from netsim.scenario.sensing.recorded import Measurements
from netsim.scenario.sensing.sensors import SensorTables
from netsim.settings import (
    Count,
    Flag,
    Natural,
    Positive,
    Settings,
)

FORMAT = 1


class Tables(Settings):
    format: Count = FORMAT
    seed: Natural = 0
    steps: Count | None = None
    dt: Positive | None = None
    rounds: Natural = 1
    tick: Positive | None = None
    runs: Count = 1
    draws: Count = 1
    detail: Count | None = None
    exact: Flag = False
    events: Flag = False
    system: System
    truth: Truth | None = None
    priors: tuple[Prior, ...] | None = None
    network: NetworkSetting | None = None
    sensors: SensorTables | None = None
    channel: Channel = Channel()
    measurements: Measurements | None = None
    protocols: tuple[Any, ...] = ()
    sweep: dict[str, Any] = {}  # noqa: RUF012 (each table gets a copy)
    folder: Path | None = None
