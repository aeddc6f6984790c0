"""A Griffe extension. In the API reference, it shows a table's keys as the arguments of its class.

Griffe reads the source without running it, and would show them as attributes.
"""

import inspect

import griffe

import netsim
from netsim.settings import Settings


class KeysAsArguments(griffe.Extension):
    def on_package(self, *, pkg, **_):
        if pkg.name != "netsim":
            return
        for name in netsim.__all__:
            table = getattr(netsim, name)
            if isinstance(table, type) and issubclass(table, Settings):
                describe(pkg[name].final_target, table)


def describe(entry, table):
    for key in table.model_fields.keys() & entry.members.keys():
        entry.del_member(key)
    parameters = griffe.Parameters(griffe.Parameter("self"))
    for key in inspect.signature(table).parameters.values():
        parameter = griffe.Parameter(
            key.name,
            annotation=key.annotation,
            kind=griffe.ParameterKind.keyword_only,
            default=None if key.default is key.empty else repr(key.default),
        )
        parameters.add(parameter)
    entry.set_member("__init__", griffe.Function("__init__", parameters=parameters))
    entry.docstring.value = table.__doc__
