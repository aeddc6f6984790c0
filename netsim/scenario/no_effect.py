"""Settings that are valid, but have no effect beside the others."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from netsim.agents.protocol import Method, is_built_in
from netsim.channels.links import link_keys
from netsim.errors import warn
from netsim.scenario.links.channel import LinkKeys, Scheduled
from netsim.scenario.scenario import BaseScenario
from netsim.scenario.sensing.sensors import entries
from netsim.settings import NodeIndex

Reasons = Iterator[tuple[str, str]]


def warn_of_settings_without_effect(
    points: Iterable[tuple[BaseScenario, Sequence[Method]]],
) -> None:
    """Warn of each setting that has no effect at any of the points."""
    found = [
        dict([*_of_channel(scenario), *_of_schedule(scenario), *_of(scenario, methods)])
        for scenario, methods in points
    ]
    for key, reason in found[0].items():
        if all(key in own for own in found):
            warn(f"{key} has no effect {reason}")


def _of_channel(scenario: BaseScenario) -> Reasons:
    """A `failure` that is written as 0 has been switched off on purpose."""
    channel, fixed = scenario.channel, not scenario.plan.channel.topology.changes
    tables = {"channel": channel} | {
        f"channel.per_link.{number}": entry for number, entry in enumerate(channel.per_link)
    }
    given = {key for table in tables.values() for key in table.model_fields_set}
    for name, table in tables.items():
        if table.burst is not None and "failure" not in given:
            yield f"{name}.burst", "without failure"
        if table is not channel and "falloff" in table.model_fields_set and "reach" not in given:
            yield f"{name}.falloff", "without reach"
        if table is not channel and table.model_fields_set == {"links"}:
            yield name, "as it sets nothing for its links"
    yield from _of_hidden_links(scenario)
    if channel.changes == "tick" and fixed and not given & {"failure", "trace", "models", "reach"}:
        yield "channel.changes", "on links that never change within a step"
    if channel.radio and channel.radio.access == "tdma":
        for key in sorted(channel.radio.model_fields_set & {"capture", "spread"}):
            yield f"channel.radio.{key}", 'with access = "tdma", where no frames overlap'
    for number, crash in enumerate(channel.crashes):
        if crash.burst is not None and "failure" not in crash.model_fields_set:
            yield f"channel.crashes.{number}.burst", "without failure"


class _LinkSetting(NamedTuple):
    """What one `per_link` table sets one key to, on one link."""

    table: int
    link: tuple[str, str]
    """As it was written."""
    value: float | None


def _of_hidden_links(scenario: BaseScenario) -> Reasons:
    """A later table may make an exception for some links of an earlier one, but not for all."""
    for key in LinkKeys.model_fields:
        settings = _settings_by_link(scenario, key)
        tables = {setting.table for own in settings for setting in own}
        in_force = {own[-1].table for own in settings}
        for table in sorted(tables - in_force):
            yield f"channel.per_link.{table}.{key}", "as later tables set it for all its links"
        for *hidden, last in settings:
            for setting in hidden:
                if setting.link != last.link and setting.value != last.value:
                    yield (
                        f"channel.per_link.{setting.table}.{key}",
                        f"on the link {list(setting.link)}, as per_link.{last.table} sets it for "
                        f"{list(last.link)}, which is the same link; only a directed network has "
                        "a link for each direction",
                    )


def _settings_by_link(scenario: BaseScenario, key: str) -> list[list[_LinkSetting]]:
    """For each link that has this key set, the settings in order. The last one counts."""
    tables = scenario.channel.per_link
    if not any(key in table.model_fields_set for table in tables):
        return []
    nodes, directed = NodeIndex(scenario.plan.nodes), scenario.plan.channel.topology.directed
    found: dict[int, list[_LinkSetting]] = {}
    for number, table in enumerate(tables):
        if key in table.model_fields_set:
            identities = link_keys(nodes.ends(table.links), len(nodes), directed).tolist()
            for identity, link in zip(identities, table.links, strict=True):
                setting = _LinkSetting(number, link, getattr(table, key))
                found.setdefault(identity, []).append(setting)
    return list(found.values())


def _of_schedule(scenario: BaseScenario) -> Reasons:
    channel, plan = scenario.channel, scenario.plan
    schedules: dict[str, Sequence[Scheduled]] = {
        "channel.outages": channel.outages,
        "channel.crashes": channel.crashes,
        "channel.liars": channel.liars,
    }
    for key, sensor, _ in entries(scenario.sensors or ()):
        schedules[f"sensors.{key}.faults"] = sensor.faults or ()
        if (sensor.phase or sensor.every or 1) > plan.steps:
            cause = f"phase = {sensor.phase}" if sensor.phase else f"every = {sensor.every}"
            yield f"sensors.{key}", f"as {cause}, with {plan.steps} steps"
    for name, schedule in schedules.items():
        for number, entry in enumerate(schedule):
            if entry.first > plan.steps:
                reason = f"as it starts at step {entry.first}, and the last is {plan.steps}"
                yield f"{name}.{number}", reason
    for number, outage in enumerate(channel.outages):
        if outage.nodes is not None and len(outage.nodes) in (0, len(plan.nodes)):
            yield f"channel.outages.{number}", "as no link joins its nodes to any others"


def _of(scenario: BaseScenario, methods: Sequence[Method]) -> Reasons:
    """Only built-in protocols: a user's own may read any option in its own way."""
    for method in (method for method in methods if is_built_in(type(method))):
        defaults = {field.name: field.default for field in dataclasses.fields(method)}
        for option, reason in _of_options(scenario, method):
            if option in defaults and getattr(method, option) != defaults[option]:
                yield f"protocols.{method.label}.{option}", reason


def _of_options(scenario: BaseScenario, method: Method) -> Reasons:
    """The options that would have no effect here, whether or not the method has or sets them."""
    if scenario.plan.linear:
        yield "filter", "as the dynamics and all sensors are linear"
    if (weights := getattr(method, "weights", None)) in ("fast", "best", "uniform"):
        yield "solver", f'with weights = "{weights}", which need no solver'
    if weights == "uniform":
        yield "floor", 'with weights = "uniform"'
    if getattr(method, "mixing", "constant") != "constant":
        yield "max_degree", 'without mixing = "constant"'
