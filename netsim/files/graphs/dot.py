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
_Defaults = dict[str, dict[str, str]]


@dataclass(eq=False)
class _Scope:
    """A graph or subgraph. One that is opened again keeps its nodes and its own defaults."""

    defaults: _Defaults = field(default_factory=lambda: {"graph": {}, "node": {}, "edge": {}})
    members: dict[str, None] = field(default_factory=dict)
    inner: dict[str, "_Scope"] = field(default_factory=dict)


class _Token(NamedTuple):
    kind: str
    """"id", or the keyword or mark itself."""
    text: str
    at: int


def _tokens(text: str) -> Iterator[_Token]:
    at = 0
    while match := _TOKEN.match(text, at):
        start, at = match.span()
        if match["quoted"] is not None:
            yield _Token("id", match["quoted"].replace("\\\n", "").replace('\\"', '"'), start)
        elif word := match["word"]:
            yield _Token(word.lower() if word.lower() in _KEYWORDS else "id", word, start)
        elif match["other"] == "<":  # an HTML label, with brackets nested inside
            depth = 1
            for bracket in re.compile("[<>]").finditer(text, at):
                depth, at = depth + (1 if bracket[0] == "<" else -1), bracket.end()
                if not depth:
                    break
            yield _Token("<" if depth else "id", text[start + 1 : at - 1], start)
        elif mark := match["mark"] or match["other"]:
            yield _Token(mark, mark, start)
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str) -> None:
        self._text, self._tokens = text, _tokens(text)
        self._next = next(self._tokens)
        self._document = Document()
        self._scopes: list[_Scope] = []
        self._strict: dict[tuple[str, ...], tuple[str, str, dict[str, str]]] | None = None
        self._edges: list[tuple[str, str, dict[str, str]]] = []

    def _accept(self, *kinds: str) -> _Token | None:
        if (token := self._next).kind not in kinds:
            return None
        self._next = next(self._tokens, token)
        return token

    def _expect(self, wanted: str, *kinds: str) -> _Token:
        if token := self._accept(*kinds):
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
        self._strict = {} if self._accept("strict") else None
        kind = self._expect("graph or digraph", "graph", "digraph").kind
        self._document.directed = kind == "digraph"
        self._accept("id")
        self._block(_Scope())
        self._expect("one graph and nothing after it", "end")
        for a, b, own in self._edges:
            way = own.get("dir", "forward") if self._document.directed else "forward"
            self._document.edges += [(a, b, own)] if way != "back" else []
            self._document.edges += [(b, a, own)] if way in ("back", "both", "none") else []
        return self._document

    def _defaults(self, kind: str) -> dict[str, str]:
        return {key: text for scope in self._scopes for key, text in scope.defaults[kind].items()}

    def _block(self, scope: _Scope) -> None:
        """Read statements in braces."""
        limits.at_most(len(self._scopes), 50, "nested subgraphs", "flatten the graph")
        self._expect("{", "{")
        self._scopes.append(scope)
        while not self._accept("}"):
            if token := self._accept(*scope.defaults):
                scope.defaults[token.kind] |= self._attributes()
            elif not self._accept(";"):
                scope.members |= self._statement()
        self._scopes.pop()

    def _statement(self) -> dict[str, None]:
        """Read one statement, and return the nodes that it mentions."""
        groups, arrow = [self._group()], "->" if self._document.directed else "--"
        while self._next.kind in ("->", "--"):
            self._expect(arrow, arrow)
            groups.append(self._group())
        own = self._attributes()
        for node in groups[0] if len(groups) == 1 else ():
            self._document.nodes[node].update(own)
        defaults = self._defaults("edge")
        for tails, heads in pairwise(groups):
            limits.at_most(len(self._edges) + len(tails) * len(heads), limits.LINKS, "links")
            for a, b in product(tails, heads):
                edge = new = a, b, dict(defaults)
                if self._strict is not None:  # a second mention changes the edge of the first
                    ends = (a, b) if self._document.directed else tuple(sorted((a, b)))
                    edge = self._strict.setdefault(ends, new)
                edge[2].update(own)
                self._edges += [new] if edge is new else []
        return {node: None for group in groups for node in group}

    def _group(self) -> dict[str, None]:
        """One end of an edge: a subgraph, or nodes with commas between them."""
        if self._accept("subgraph") or self._next.kind == "{":
            name = self._accept("id")
            scope = self._scopes[-1].inner.setdefault(name.text, _Scope()) if name else _Scope()
            self._block(scope)
            return dict(scope.members)
        nodes: dict[str, None] = {}
        while not nodes or self._accept(","):
            text = self._id()
            if not nodes and self._accept("="):  # an attribute of the graph
                self._id()
                break
            while self._accept(":"):  # a port
                self._id()
            nodes[node := fields.node_id(" ".join(text.split()))] = None
            self._document.nodes.setdefault(node, self._defaults("node"))
        return nodes

    def _attributes(self) -> dict[str, str]:
        found = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._id().lower()
                found[key] = self._id() if self._accept("=") else "true"
                self._accept(",", ";")
        return found


def read_dot(text: str) -> Document:
    return _Parser(text).graph()
