"""Write the manual's tables of members, arguments and options: `python docs/site/member_tables.py`.

They come from the docstrings, and from the help of the command line. A page asks for a table with
two comments, of which the first says what it lists:

    <!-- members: Node id step rounds -->       those attributes and methods of a class
    <!-- arguments: Result.plot -->             the arguments of a function or a method
    <!-- options: common -->                    the options of every protocol; or `particular`
    <!-- command-line: commands -->             the commands; or their `options`
    <!-- example: team_protocol.py -->          a script from examples/, in place of a table
    <!-- end of table -->
"""

import dataclasses
import json
import re
from collections import defaultdict
from functools import cache
from pathlib import Path

import griffe
import typer

import netsim
from netsim.agents.protocols.catalogue import BUILT_IN
from netsim.experiments.cli.commands import app

DOCS = Path(__file__).parents[1]
TABLE = re.compile(
    r"^<!-- (members|arguments|options|command-line|example): ([\w. ]+) -->\n"
    r".*?^<!-- end of table -->$",
    re.MULTILINE | re.DOTALL,
)


@cache
def source():
    return griffe.load("netsim", search_paths=[DOCS.parent], docstring_parser="google")


def definition(name):
    """Of a name that netsim exports, or of a member of one."""
    export, _, member = name.partition(".")
    found = source()[export].final_target
    return found.all_members[member] if member else found


def markdown(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def one_line(text):
    return " ".join(text.split())


def described_arguments(entry):
    """The sentences under "Args:", by name."""
    sections = [part for part in entry.docstring.parse(warnings=False) if part.kind == "parameters"]
    return {one.name: one_line(one.description) for part in sections for one in part.value}


def sentence(owner, name):
    """A member's docstring up to its arguments; or else what its class says of it under "Args:"."""
    docstring = owner.all_members[name].docstring
    if docstring is None:
        return described_arguments(owner)[name]
    return one_line(docstring.parse(warnings=False)[0].value)


def members(class_name, *names):
    owner, rows = definition(class_name), []
    for name in names:
        member, shown = owner.all_members[name], name
        if member.is_function:
            given = [one.name for one in member.parameters if one.name not in ("self", "cls")]
            shown += f"({', '.join(given) if len(given) <= 3 else '...'})"
        rows.append([f"`{shown}`", sentence(owner, name)])
    return markdown([f"member of `{class_name}`", "meaning"], rows)


def arguments(name):
    described = described_arguments(definition(name))
    rows = [[f"`{argument}`", text] for argument, text in described.items()]
    return markdown([f"argument of `{name}`", "meaning"], rows)


def as_toml(default):
    return "" if default is None else f"`{json.dumps(default)}`"


def listed(names):
    return ", ".join(f"`{name}`" for name in names)


def common_options():
    owner = definition("Protocol")
    rows = [
        [f"`{option.name}`", as_toml(option.default), sentence(owner, option.name)]
        for option in dataclasses.fields(netsim.Protocol)
    ]
    return markdown(["option", "default", "meaning"], rows)


def declaration(kind, option):
    """The class that first declares an option. Its subclasses may only change the default."""
    return [base for base in kind.__mro__ if option in vars(base)][-1]


def particular_options():
    common = {option.name for option in dataclasses.fields(netsim.Protocol)}
    having = defaultdict(dict)
    for name, kind in BUILT_IN.items():
        for option in dataclasses.fields(kind):
            if option.name not in common:
                having[option.name, declaration(kind, option.name)][name] = option.default
    rows = []
    for (option, owner), defaults in having.items():
        usual, exceptions = vars(owner)[option], defaultdict(list)
        for name, default in defaults.items():
            if default != usual:
                exceptions[default].append(name)
        shown = [f"{as_toml(default)} in {listed(names)}" for default, names in exceptions.items()]
        entry = source()[f"{owner.__module__}.{owner.__name__}".removeprefix("netsim.")]
        default = "; ".join([as_toml(usual), *shown])
        rows.append([f"`{option}`", listed(defaults), default, sentence(entry, option)])
    return markdown(["option", "of", "default", "meaning"], rows)


def options(which):
    return {"common": common_options, "particular": particular_options}[which]()


def command_line(which):
    commands = typer.main.get_command(app).commands
    if which == "commands":
        rows = []
        for name, command in commands.items():
            given = [one.metavar for one in command.params if one.param_type_name == "argument"]
            rows.append([f"`{' '.join(['netsim', name, *given])}`", one_line(command.help)])
        return markdown(["command", "does"], rows)
    taking = defaultdict(list)
    for name, command in commands.items():
        for option in command.params:
            if option.param_type_name == "option" and not option.hidden:
                values = (option.metavar or "").split("|")
                forms = [f"{flag} {value}".strip() for flag in option.opts for value in values]
                taking[listed(forms), option.help].append(name)
    rows = [[forms, listed(names), text] for (forms, text), names in taking.items()]
    return markdown(["option", "of", "meaning"], rows)


def example(name):
    code = (DOCS.parent / "examples" / name).read_text("utf-8")
    return f"```python\n{code}```"


WRITERS = {
    "members": members,
    "arguments": arguments,
    "options": options,
    "command-line": command_line,
    "example": example,
}


def with_current_tables(text):
    def current(match):
        table = WRITERS[match[1]](*match[2].split())
        return f"<!-- {match[1]}: {match[2]} -->\n\n{table}\n\n<!-- end of table -->"

    return TABLE.sub(current, text)


if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        text = page.read_text("utf-8")
        current = with_current_tables(text)
        if current != text:
            page.write_text(current, "utf-8")
            print(f"updated {page.name}")
