"""Graphviz's DOT language."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import NamedTuple

from netsim import limits
from netsim.errors import InputError, brief
from netsim.files.graphs.drawing import Document
from netsim.files.tables import fields

_TOKEN = re.compile(
    r"""\s+ | //[^\n]* | /\*.*?\*/ | \#[^\n]*
    | "(?P<quoted>(?:[^"\\]|\\.)*+)"
    | (?P<mark>->|--|[{}\[\];,=:+])
    | (?P<word>-?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d+)?(?!\w)|(?:\w|[^\s\0-\x7f])+)
    | (?P<other>.)""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_ANGLE_BRACKET = re.compile("[<>]")

_Attributes = dict[str, str]
_Nodes = dict[str, None]
"""A set of ids that keeps their order."""


class _Edge(NamedTuple):
    tail: str
    head: str
    attributes: _Attributes


@dataclass(eq=False)
class _Scope:
    """A graph or subgraph. One that is opened again keeps its nodes and its own defaults."""

    defaults: dict[str, _Attributes] = field(
        default_factory=lambda: {"graph": {}, "node": {}, "edge": {}}
    )
    members: _Nodes = field(default_factory=dict)
    inner: dict[str, "_Scope"] = field(default_factory=dict)


class _Token(NamedTuple):
    kind: str
    """"id", or the keyword or mark itself."""
    text: str
    at: int


def _tokens(text: str) -> Iterator[_Token]:
    end = 0
    while match := _TOKEN.match(text, end):
        start, end = match.span()
        quoted, word, mark = match["quoted"], match["word"], match["mark"] or match["other"]
        if quoted is not None:
            yield _Token("id", quoted.replace("\\\n", "").replace('\\"', '"'), start)
        elif word:
            kind = word.lower() if word.lower() in _KEYWORDS else "id"
            yield _Token(kind, word, start)
        elif mark == "<" and (label_end := _end_of_html(text, start)):
            end = label_end
            yield _Token("id", text[start + 1 : end - 1], start)
        elif mark:
            yield _Token(mark, mark, start)
    yield _Token("end", "", len(text))


def _end_of_html(text: str, start: int) -> int | None:
    """Where a label in angle brackets ends, if it does. More brackets are nested inside."""
    depth = 0
    for bracket in _ANGLE_BRACKET.finditer(text, start):
        depth += 1 if bracket[0] == "<" else -1
        if not depth:
            return bracket.end()
    return None


class _Parser:
    """A method for each rule of the grammar."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._document = Document()
        self._scopes: list[_Scope] = []
        self._edges: list[_Edge] = []
        self._strict = False
        self._edge_between: dict[tuple[str, str], _Edge] = {}
        """In a strict graph, which has no parallel edges."""

    def _accept(self, *kinds: str) -> _Token | None:
        token = self._next
        if token.kind not in kinds:
            return None
        self._next = next(self._tokens, token)
        return token

    def _expect(self, wanted: str, *kinds: str) -> _Token:
        token = self._accept(*kinds)
        if token:
            return token
        line = self._text.count("\n", 0, self._next.at) + 1
        found = "the end of the file" if self._next.kind == "end" else brief(self._next.text)
        raise InputError(f"line {line}: expected {wanted}, found {found}")

    def _id(self) -> str:
        text = self._expect("a name", "id").text
        while self._accept("+"):
            text += self._expect("a text", "id").text
        return text

    def graph(self) -> Document:
        self._strict = self._accept("strict") is not None
        kind = self._expect("graph or digraph", "graph", "digraph").kind
        self._document.directed = kind == "digraph"
        self._accept("id")
        self._block(_Scope())
        self._expect("one graph and nothing after it", "end")
        for tail, head, attributes in self._edges:
            arrow = attributes.get("dir", "forward") if self._document.directed else "forward"
            if arrow != "back":
                self._document.edges.append((tail, head, attributes))
            if arrow in ("back", "both", "none"):
                self._document.edges.append((head, tail, attributes))
        return self._document

    def _defaults(self, kind: str) -> _Attributes:
        """Of a new node or edge. An inner scope's go before an outer one's."""
        found: _Attributes = {}
        for scope in self._scopes:
            found |= scope.defaults[kind]
        return found

    def _block(self, scope: _Scope) -> None:
        """Read statements in braces."""
        limits.at_most(len(self._scopes), 50, "nested subgraphs", "flatten the graph")
        self._expect("{", "{")
        self._scopes.append(scope)
        while not self._accept("}"):
            keyword = self._accept("graph", "node", "edge")
            if keyword:
                scope.defaults[keyword.kind] |= self._attributes()
            elif not self._accept(";"):
                scope.members |= self._statement()
        self._scopes.pop()

    def _statement(self) -> _Nodes:
        """Read one statement, and return the nodes that it mentions."""
        arrow = "->" if self._document.directed else "--"
        groups = [self._group()]
        while self._next.kind in ("->", "--"):
            self._expect(arrow, arrow)
            groups.append(self._group())
        attributes = self._attributes()
        if len(groups) == 1:
            for node in groups[0]:
                self._document.nodes[node].update(attributes)
        defaults = self._defaults("edge")
        for tails, heads in pairwise(groups):
            limits.at_most(len(self._edges) + len(tails) * len(heads), limits.LINKS, "links")
            for tail, head in product(tails, heads):
                self._edge(tail, head, defaults).attributes.update(attributes)
        return {node: None for group in groups for node in group}

    def _edge(self, tail: str, head: str, defaults: _Attributes) -> _Edge:
        """A new edge; or in a strict graph, the one that is there already."""
        ends = (tail, head) if self._document.directed else (min(tail, head), max(tail, head))
        if ends in self._edge_between:
            return self._edge_between[ends]
        edge = _Edge(tail, head, dict(defaults))
        self._edges.append(edge)
        if self._strict:
            self._edge_between[ends] = edge
        return edge

    def _group(self) -> _Nodes:
        """One end of an edge: a subgraph, or nodes with commas between them."""
        if self._accept("subgraph") or self._next.kind == "{":
            return self._subgraph()
        first = self._id()
        if self._accept("="):  # it was the name of an attribute of the graph
            self._id()
            return {}
        nodes = [self._node(first)]
        while self._accept(","):
            nodes.append(self._node(self._id()))
        return dict.fromkeys(nodes)

    def _subgraph(self) -> _Nodes:
        scope = _Scope()
        name = self._accept("id")
        if name:
            scope = self._scopes[-1].inner.setdefault(name.text, scope)
        self._block(scope)
        return dict(scope.members)

    def _node(self, name: str) -> str:
        """Read past any port after the name, and return the node's id."""
        while self._accept(":"):
            self._id()
        node = fields.node_id(" ".join(name.split()))
        self._document.nodes.setdefault(node, self._defaults("node"))
        return node

    def _attributes(self) -> _Attributes:
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._id().lower()
                found[key] = self._id() if self._accept("=") else "true"
                self._accept(",", ";")
        return found


def read_dot(text: str) -> Document:
    return _Parser(text).graph()
