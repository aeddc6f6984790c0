"""A scenario's top-level keys, each checked on its own."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from netsim.errors import InputError, brief
from netsim.scenario.links.channel import Channel
from netsim.scenario.links.network import Network, NetworkSetting
from netsim.scenario.motion.priors import Prior
from netsim.scenario.motion.system import System
from netsim.scenario.motion.team import Team
from netsim.scenario.motion.truth import Truth
from netsim.scenario.protocols import Entry
from netsim.scenario.sensing.recorded import Measurements
from netsim.scenario.sensing.sensors import Sensor, SensorTables
from netsim.scenario.values.accepted import Boolean, GraphByStep, Keys, Number, Whole
from netsim.settings import (
    Count,
    Flag,
    Key,
    Natural,
    OptionalKey,
    Positive,
    Settings,
    declare,
    plain,
    scenario_table,
)

FORMAT = 1

_Sensors = Sequence[Sensor | Keys]


def _share(value: object) -> object:
    share = plain(value)
    if not (isinstance(share, float) and 0 < share < 1):
        raise InputError(
            f"expected a share above 0 and below 1, such as 0.02 for 2%, found {brief(value)}"
        )
    return share


_Share = Annotated[float, BeforeValidator(_share)]


@scenario_table()
class Tables(Settings):
    """The keys of a scenario."""

    format: Key[Count, Whole] = declare(
        "The version of these keys. A newer one is refused.", default=FORMAT
    )
    seed: Key[Natural, Whole] = declare(
        "It decides all random numbers. Every protocol sees the same truth, readings and links.",
        default=0,
    )
    steps: OptionalKey[Count, Whole] = declare(
        "The number of steps. It is required, unless there are `measurements`.", default=None
    )
    warmup: OptionalKey[Natural, Whole] = declare(
        "Means over steps [leave out the first so many](how-to/steady-state.md); by default none.",
        default=None,
    )
    dt: OptionalKey[Positive, Number] = declare(
        "The seconds between steps; by default the system's, or 1.", default=None
    )
    rounds: Key[Natural, Whole] = declare("The exchanges of messages in each step.", default=1)
    tick: OptionalKey[Positive, Number] = declare(
        "The seconds between exchanges; by default `dt / (rounds + 1)`.", default=None
    )
    runs: Key[Count, Whole] = declare(
        "Monte Carlo samples of the noise, for each draw. With linear models, more runs cost "
        "little.",
        default=1,
    )
    draws: Key[Count, Whole] = declare(
        "Random histories of the links. Random links need several for a [confidence "
        "interval](results.md#confidence-intervals).",
        default=1,
    )
    precision: OptionalKey[_Share, Number] = declare(
        "Take only as many of the `draws` as bring every interval of the error [within this "
        "share](sweeps.md#enough-draws-precision) of its mean, such as 0.02; by default all.",
        default=None,
    )
    detail: OptionalKey[Count, Whole] = declare(
        "Keep the arrays by step and node for [only this many "
        "draws](results.md#many-draws-detail); by default for all. Summaries and figures still "
        "cover all.",
        default=None,
    )
    exact: Key[Flag, Boolean] = declare(
        "Also compute each linear filter's true error without sampling noise: the [exact "
        "audit](results.md#the-exact-audit).",
        default=False,
    )
    events: Key[Flag, Boolean] = declare(
        "Keep a [log of every message](results.md#the-event-log), as `Result.events`.",
        default=False,
    )
    system: Key[System, System | Keys] = declare(
        "The filters' [model](scenarios.md#system): a `System`, such as `constant_velocity()` "
        "returns."
    )
    team: OptionalKey[Team, Team | Keys] = declare(
        "A `Team`, if each node is a robot that [estimates its own state](teams.md).", default=None
    )
    truth: OptionalKey[Truth, Truth | Keys] = declare(
        "A `Truth`, if the target [does not move](world.md#truth) as `system` says.", default=None
    )
    priors: OptionalKey[tuple[Prior, ...], Iterable[Prior | Keys]] = declare(
        "A list of `Prior`, for nodes that start from [their own belief](world.md#priors).",
        default=None,
    )
    network: OptionalKey[NetworkSetting, Network | GraphByStep | Keys] = declare(
        "[Who hears whom](scenarios.md#network): a `Network`, a NetworkX graph, or a function "
        "`(step, rng)` that returns a graph.",
        default=None,
    )
    sensors: OptionalKey[SensorTables, _Sensors | Mapping[Any, Sensor | Keys | _Sensors]] = declare(
        "[What the nodes measure](scenarios.md#sensors): a list of `Sensor`, or a dict that "
        "gives each node one or a list of them.",
        default=None,
    )
    channel: Key[Channel, Channel | Keys] = declare(
        "[What goes wrong on the links](channels.md): a `Channel`. By default nothing does.",
        default=Channel(),
    )
    measurements: OptionalKey[Measurements, Measurements | Keys] = declare(
        "`Measurements` that were [recorded](files.md#recorded-measurements), to use in place "
        "of simulated ones.",
        default=None,
    )
    protocols: Key[tuple[Any, ...], Iterable[Entry | Any]] = declare(
        "The [filters](protocols.md#options) that `simulate` and `sweep` run by default.",
        default=(),
    )
    sweep: Key[dict[str, Any], Keys] = declare(
        'The values that a [sweep](sweeps.md) tries by default, such as `{"channel.failure": '
        "[0, 0.5]}`.",
        default={},
    )
    folder: OptionalKey[Path, str | os.PathLike[str]] = declare(
        "In Python only: where relative paths start; by default in the working directory.",
        default=None,
    )
