"""What a function's code says, in a form that does not depend on the version of Python."""

import ast
import inspect
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType

_FLAGS = inspect.CO_VARARGS | inspect.CO_VARKEYWORDS | inspect.CO_GENERATOR | inspect.CO_COROUTINE


def meaning(code: CodeType) -> str:
    """The function's syntax tree, without comments and layout; failing that, its bytecode.

    A file may have been edited since it was run, so its text only counts if it compiles to
    this very code.
    """
    linecache.checkcache(code.co_filename)
    compiled = _bytecode(code)
    return _trees("".join(linecache.getlines(code.co_filename))).get(compiled, compiled)


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and all that is defined inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def _bytecode(value: object) -> str:
    if isinstance(value, CodeType):
        shape = value.co_argcount, value.co_kwonlyargcount, value.co_flags & _FLAGS
        names = value.co_name, value.co_names, value.co_varnames, value.co_freevars
        value = value.co_code, value.co_consts, value.co_exceptiontable, shape, names
    if isinstance(value, frozenset):
        return f"{{{','.join(sorted(map(_bytecode, value)))}}}"
    return f"({','.join(map(_bytecode, value))})" if isinstance(value, tuple) else ascii(value)


@lru_cache(64)
def _trees(source: str) -> dict[str, str]:
    """The syntax tree of each function in a file or notebook cell, by its bytecode."""
    try:
        with warnings.catch_warnings(action="ignore"):
            module = ast.parse(source)
            functions = _by_line(module, source.count("\n") + 2)
            # A notebook compiles each statement alone, which can give other bytecode.
            units = [module, *(ast.Module([statement], []) for statement in module.body)]
            compiled = [compile(unit, "", "exec", dont_inherit=True) for unit in units]
    except (SyntaxError, ValueError):
        return {}
    return {
        _bytecode(code): _tree(function)
        for unit in compiled
        for code in nested(unit)
        if (function := functions.get((code.co_name, code.co_firstlineno)))
    }


def _by_line(module: ast.Module, free: int) -> dict[tuple[str, int], ast.AST]:
    """Lambdas can share a line, so each is moved to one of its own, from `free` on."""
    functions: dict[tuple[str, int], ast.AST] = {}
    for line, node in enumerate(ast.walk(module), free):
        if isinstance(node, ast.Lambda):
            node.lineno, node.end_lineno = line, line + 1
            functions["<lambda>", line] = node
        elif isinstance(node, ast.FunctionDef):
            first = node.decorator_list[0].lineno if node.decorator_list else node.lineno
            functions[node.name, first] = node
    return functions


def _tree(node: object) -> str:
    """Empty fields are left out, since each version of Python adds some."""
    if isinstance(node, ast.AST):
        fields = sorted((k, _tree(v)) for k, v in ast.iter_fields(node) if v not in (None, []))
        return f"{type(node).__name__}({','.join(map('='.join, fields))})"
    return f"[{','.join(map(_tree, node))}]" if isinstance(node, list) else ascii(node)
