"""Its scenario: only a description of the first point, with every default filled in."""

import copy
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from netsim.agents.protocols.catalogue import LATER
from netsim.errors import InputError, some
from netsim.experiments.format_1.cells import numerics
from netsim.results.dataset import Axes
from netsim.scenario.file_keys import holds_path
from netsim.scenario.links.channel import Channel
from netsim.scenario.links.trace import Trace
from netsim.scenario.scenario import changed

Tables = dict[str, Any]


class Recovered(NamedTuple):
    record: dict[str, Any]
    """As format 2 stores it in the attribute `origin`."""
    doubts: list[str]
    """Why it may not be the scenario that was run."""


def recover(described: Tables, versions: Mapping[str, str], folder_given: bool) -> Recovered:
    """Raises InputError if the description lacks something."""
    tables = {key: value for key, value in copy.deepcopy(described).items() if key != "plan"}
    axes = described["sweep"]
    texts = dict(_texts(tables, ""))
    code = [key for key, text in texts.items() if _is_name(key, text)]
    if code:
        raise InputError(f"they hold only the name of {some(code)}")
    _drop_defaults(tables["channel"])
    _restore_graph(tables.get("network", {}))
    doubts = _settle_clock(tables, axes)
    _check_sweep(tables, axes)
    files = [text for key, text in texts.items() if holds_path(tuple(key.split(".")))]
    if files and not folder_given:
        raise InputError(
            f"they do not record the place or the content of {some(files)}; if you know "
            "that nothing has changed there, give the folder="
        )
    if files:
        doubts.append(f"the results do not record the content of {some(files)}")
    return Recovered({"tables": tables, "own": LATER, "numerics": numerics(versions)}, doubts)


def _drop_defaults(channel: Tables) -> None:
    if channel["per_link"]:
        raise InputError("they do not say which keys of channel.per_link were set")
    for table, kind in (channel, Channel), (channel.get("trace", {}), Trace):
        for key in list(table):
            if table[key] == kind.model_fields[key]:
                del table[key]


def _restore_graph(network: Tables) -> None:
    described = network.get("graph")
    if not described:
        return
    if network.get("weight"):
        raise InputError("they lack the weights of network.graph")
    import networkx as nx

    graph = nx.DiGraph() if described["directed"] else nx.Graph()
    graph.add_nodes_from(described["nodes"])
    graph.add_edges_from(described["edges"])
    network["graph"] = graph


def _settle_clock(tables: Tables, axes: Axes) -> list[str]:
    """Returns doubts: a tick at its default value may have been set, or may follow the sweep."""
    doubts = []
    if tables["tick"] == tables["dt"] / (tables["rounds"] + 1) and "tick" not in axes:
        del tables["tick"]
        if axes.keys() & {"dt", "system.dt", "rounds"}:
            doubts.append("the results do not say whether tick was set")
    if "dt" in tables["system"] or "system.dt" in axes:
        del tables["dt"]
    return doubts


def _check_sweep(tables: Tables, axes: Axes) -> None:
    for key, values in axes.items():
        if key.startswith("protocols.") and key.endswith(".name"):
            raise InputError(f"they do not say which options were set beside {key}")
        if isinstance(values[0], str) and not _has(tables, key, values[0]):
            raise InputError(f"they hold only the labels of the values of {key}")


def _is_name(key: str, text: str) -> bool:
    """Whether the text stands for code, a sparse matrix or the cells of a DataFrame."""
    return key.endswith(".cells") or bool(re.fullmatch("<.*>", text))


def _texts(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _texts(item, f"{key}.{name}" if key else str(name))


def _has(tables: dict[str, Any], key: str, text: str) -> bool:
    """Whether the first point has this very text at the key, which is then no mere label."""
    return changed(tables, {key: text}) == tables
