"""Which column of a recorded table holds which node's value, or which state."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

from netsim.errors import InputError, counted, some, warn
from netsim.files.tables import fields
from netsim.files.tables.quantities import AXES, NOTE, ORIENTATION, as_axis, quantity
from netsim.files.tables.table import Table
from netsim.settings import NodeIndex

Label = str | None
"""What a value is, such as a state's name or "range"; None if that is not known."""


def meanings(
    table: Table, columns: Sequence[int], names: Sequence[Label], node: str | None = None
) -> dict[int, Label]:
    """What each heading says, in terms of these names. Named columns of text are left out.

    The headings of one `node`'s own columns may also hold its id.
    """
    own = {fields.column_name(name): name for name in names if name}
    alike = {as_axis(quantity(name)): name for name in own.values()}
    found: dict[int, Label] = {}
    for column in columns:
        heading, said = table.heading(column), as_axis(table.quantities[column])
        if node is not None and heading not in names:
            parts = _parts(heading)
            heading = parts.get(node, parts.get(node.casefold(), heading))
            said = as_axis(quantity(heading))
        if heading in names or fields.column_name(heading) in own:
            found[column] = heading if heading in names else own[fields.column_name(heading)]
        elif table.file.columns or not (table.header and table.is_text(column)):
            found[column] = said if said in (None, NOTE, ORIENTATION) else alike.get(said, said)
    return found


def _without_unit(heading: str) -> str:
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", heading)


def warn_of_clashes(table: Table, said: dict[int, Label], used: dict[int, Label]) -> None:
    """Name the columns that serve as something else than their headings say."""
    # Alone, x, y and z are also the usual letters for any reading.
    generic = AXES if sum(label in AXES for label in said.values()) == 1 else ()
    by_name = [isinstance(chosen, str) for chosen in table.file.columns or ()]
    clashes = [
        f"{table.title(column)} is used as {label}"
        for column, label in used.items()
        if label
        and said.get(column) not in (None, NOTE, label, *generic)
        and (said[column], label) != (ORIENTATION, "bearing")
        and not (by_name and by_name[column] and _kind(label) == _kind(said[column]))
    ]
    if clashes:
        option = table.file.hint("columns = [...]")
        warn(f"{table.file.path}: {some(clashes)}; to choose, name them in order, as in {option}")


def _kind(label: Label) -> str:
    """Chosen by name, a length may stand for any other, as when the axes are swapped."""
    return {"range": "", "speed": "v"}.get(label or "", (label or "").rstrip("xyz"))


def told(table: Table, used: dict[int, Label]) -> str:
    """How the columns were understood, for `netsim check`."""
    used = used | {c + 1: "its nanoseconds" for c in used if table.has_nanoseconds(c)}
    parts = [f"{table.title(column)} as {label}" for column, label in sorted(used.items())]
    rest = [table.title(c) for c in range(len(table.quantities)) if c not in used]
    text = f"{table.file.path}: {some(parts, 20)}"
    return f"{text}; not used: {some(rest)}" if rest else text


@dataclass(frozen=True)
class Choice:
    """The columns of one node's values, in the order of its sensors."""

    columns: list[int]
    surplus: list[int]
    """Columns in which a value of this node would have no meaning."""


def choose(table: Table, said: dict[int, Label], wanted: Sequence[Label]) -> Choice:
    """Headings go first. The values that none names take the other columns in their order."""
    free = [c for c in said if table.file.columns or said[c] != NOTE]
    named: dict[int, int] = {}
    for index, label in enumerate(() if table.file.columns else wanted):
        hits = [column for column in free if said[column] == label]
        if label and hits:
            named[index] = hits[0]
            free.remove(hits[0])
    if len(named) == len(wanted):
        return Choice([named[index] for index in range(len(wanted))], [])
    if len(named) + len(free) > len(wanted) and not table.file.columns:
        free = without_rotation(said, free)
    others = iter(table.values(free, "time, node and the measured values"))
    columns = [named[p] if p in named else next(others, None) for p in range(len(wanted))]
    return Choice([column for column in columns if column is not None], list(others))


def without_rotation(said: dict[int, Label], columns: list[int]) -> list[int]:
    """The columns but those of a whole rotation. A single angle may well be what is wanted."""
    others = [column for column in columns if said[column] != ORIENTATION]
    return others if others and len(columns) - len(others) >= 3 else columns


def by_node(table: Table, columns: list[int], nodes: NodeIndex) -> dict[int, str]:
    """The node whose id heads each of these columns, as in "7" or "7_range", if any does."""
    known, found = _spellings(nodes.nodes), {}
    for column in columns:
        whole = table.heading(column)
        heading = _without_unit(whole)
        for text in whole, heading, re.sub(r"[_. ][^\W\d_]+\d?$", "", heading):
            spellings = text, text.casefold(), str(fields.whole(text))
            if ids := [known[name] for name in spellings if name in known]:
                found[column] = ids[0]
                break
    return found


def in_node_order(table: Table, columns: list[int], sizes: dict[str, int]) -> dict[int, str]:
    """Columns whose headings are no ids belong to the nodes with sensors, in node order."""
    owners = [node for node, size in sizes.items() for _ in range(size)]
    if len(columns) != len(owners):
        raise InputError(
            f"{table.file.path}: expected a column for each of the nodes' "
            f"{counted(len(owners), 'value')}, found {len(columns)}; head them with node ids, or "
            f"choose the time and them, as in {table.file.hint('columns = [...]')}"
        )
    # Headings such as anchor3 or range_B name their nodes, if they name them all.
    known, named = _spellings(list(sizes)), []
    for heading in map(table.heading, columns):
        parts = [*_parts(_without_unit(heading)), *_parts(heading)]
        named.append(next((known[part] for part in parts if part in known), ""))
    if sorted(named) == sorted(owners):
        return dict(zip(columns, named, strict=True))
    numbers = [list(map(int, re.findall(r"\d{1,9}", table.heading(c)))) for c in columns]
    shuffled = len(owners) == len(sizes) and all(numbers) and numbers != sorted(numbers)
    odd = [
        f"{table.title(column)} is used for node {owner}"
        for column, owner, name in zip(columns, owners, named, strict=True)
        if name not in ("", owner) or shuffled
    ]
    if odd and not table.file.columns:
        option = table.file.hint("columns = [...]")
        warn(
            f"{table.file.path}: {some(odd, 3)}; to choose, list them in node order, as in {option}"
        )
    return dict(zip(columns, owners, strict=True))


def _spellings(nodes: Sequence[str]) -> dict[str, str]:
    """The node of each spelling. Letter case counts only where it tells two nodes apart."""
    forms = Counter(node.casefold() for node in nodes)
    known = {node.casefold(): node for node in nodes if forms[node.casefold()] == 1}
    return known | {node: node for node in nodes}


def _parts(heading: str) -> dict[str, str]:
    """The runs of words and numbers that may be an id, longest first; and what each leaves."""
    words = list(re.finditer(r"\d+|[A-Z]?[^\W\dA-Z_]+|[A-Z]+", heading))[:20]
    spans = [(a.start(), b.end()) for a, b in combinations_with_replacement(words, 2)]
    found: dict[str, str] = {}
    for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
        text = heading[start:end]
        for spelling in text, text.casefold(), re.sub(r"^0+(?=\d+$)", "", text):
            found.setdefault(spelling, f"{heading[:start]} {heading[end:]}".strip(" _.-"))
    return found
