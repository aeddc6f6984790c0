"""The `[channel.radio]` table: one radio channel, which all nodes share."""

from __future__ import annotations

from typing import Literal

from netsim.channels.clock import Clock
from netsim.channels.radio.kernels import LONGEST_STEP
from netsim.channels.radio.model import Power, RadioModel, tdma_slots
from netsim.channels.topology import Topology
from netsim.errors import InputError, SettingError
from netsim.scenario.values.accepted import Boolean, Keys, Number, Whole
from netsim.settings import (
    Count,
    Flag,
    Key,
    Natural,
    NonNegative,
    OptionalKey,
    PlainKey,
    Positive,
    Probability,
    Settings,
    declare,
    scenario_table,
)

_LONGEST_QUEUE = 2**60
"""No run offers more messages."""


@scenario_table("channel.radio.watts")
class Watts(Settings):
    """The power that a radio draws. The defaults are those of a CC2420."""

    send: Key[NonNegative, Number] = declare("While a frame goes out.", default=0.0574)
    listen: Key[NonNegative, Number] = declare("While it is otherwise awake.", default=0.062)
    sleep: Key[NonNegative, Number] = declare("While it is asleep.", default=0.0014)


@scenario_table("channel.radio")
class Radio(Settings):
    """One radio channel that all nodes share. The defaults are those of IEEE 802.15.4."""

    access: PlainKey[Literal["csma", "tdma"]] = declare(
        '`"csma"` is carrier sensing with random back-off. `"tdma"` is a schedule without '
        "collisions.",
        default="csma",
    )
    bits_per_second: Key[Positive, Number] = declare(
        "The data rate. All waits and pauses scale with the time of one bit.", default=250_000.0
    )
    payload: Key[Count, Whole] = declare(
        "A message is cut into frames that carry at most so many bytes.", default=116
    )
    overhead: Key[Natural, Whole] = declare(
        "The bytes that each frame has beside its payload.", default=17
    )
    spread: Key[Probability, Number] = declare(
        "Under CSMA, a node waits a random time, up to this share of a tick, before it starts on "
        "a message.",
        default=0.5,
    )
    queue: Key[Natural, Whole] = declare(
        "The messages that may wait behind the one being sent. A further one pushes out the "
        "oldest of them.",
        default=1,
    )
    capture: Key[Flag, Boolean] = declare(
        "If true, a frame can survive others that overlap it. If false, any overlap destroys all "
        "the frames in it.",
        default=True,
    )
    watts: OptionalKey[Watts, Keys] = declare(
        "The radio's power, as a table with the keys `send`, `listen` and `sleep`. Their defaults "
        "are a CC2420's: 0.0574, 0.062 and 0.0014.",
        default=None,
    )


def build_radio(radio: Radio, topology: Topology, clock: Clock) -> RadioModel:
    watts = radio.watts or Watts()
    model = RadioModel(
        clock=clock,
        bits_per_second=radio.bits_per_second,
        payload=radio.payload,
        overhead=radio.overhead,
        spread=radio.spread,
        queue=min(radio.queue, _LONGEST_QUEUE),
        capture=radio.capture,
        power=Power(watts.send, watts.listen, watts.sleep),
        slots=tdma_slots(topology) if radio.access == "tdma" else None,
    )
    fastest = LONGEST_STEP / max(clock.dt, clock.tick)
    if radio.bits_per_second > fastest:
        raise SettingError(
            ("bits_per_second",),
            f"with dt = {clock.dt:g}, expected at most {fastest:.3g}, "
            f"found {radio.bits_per_second:g}",
        )
    if model.after(1) < model.frame:
        raise InputError(
            f"a tick must hold one frame of {radio.payload + radio.overhead} bytes, so expected a "
            f"tick of at least {model.frame / radio.bits_per_second:g} s, found {clock.tick:g}. "
            "Raise tick or bits_per_second, or lower rounds or payload"
        )
    return model
