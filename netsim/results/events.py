"""The event log as a table: a row per message and receiver."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.extensions import ExtensionArray

from netsim.channels.traffic import CAUSES, FATES
from netsim.results.layout import Events


class Log(NamedTuple):
    """The events of one cell, in the order of their draws."""

    label: str
    events: Events


def _named(words: Sequence[str], codes: ArrayLike) -> ExtensionArray:
    """Pandas then inspects each word once, and not once for each row."""
    known: ExtensionArray = pd.Series(np.array(words, object)).array
    return known.take(np.asarray(codes, np.intp))


def table(logs: Sequence[Log], nodes: Sequence[str], point: Mapping[str, object]) -> pd.DataFrame:
    """The logs of one sweep point: by draw, and within a draw in the order of `logs`."""
    labels = [log.label for log in logs]
    log_of_row = np.repeat(np.arange(len(logs)), [len(log.events) for log in logs])
    order = np.argsort(np.concatenate([log.events["draw"] for log in logs]), kind="stable")
    words = {"sender": nodes, "receiver": nodes, "fate": FATES, "cause": CAUSES}
    columns: dict[str, object] = {"protocol": _named(labels, log_of_row[order]), **point}
    for name in logs[0].events.dtype.names or ():
        values = np.concatenate([log.events[name] for log in logs])[order]
        columns[name] = _named(words[name], values) if name in words else values
    return pd.DataFrame(columns, copy=False)


def joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """The tables of one point or more, below each other."""
    filled = [table for table in tables if len(table)] or [tables[0]]
    if len(filled) == 1:
        return filled[0]
    whole = pd.concat(filled, ignore_index=True)
    if "cause" in whole:  # points without a radio log none
        whole["cause"] = whole["cause"].fillna("")
    return whole
