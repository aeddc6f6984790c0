"""Write the manual's tables of keys from their declarations: `python docs/site/key_tables.py`.

A page asks for a table with two comments. The first names the classes whose own keys it lists:

    <!-- keys: Outage Scheduled -->
    <!-- end of keys -->
"""

import json
import re
from pathlib import Path

import netsim
from netsim.settings import Settings
from netsim.settings.keys import REQUIRED, declared_in

DOCS = Path(__file__).parents[1]
TABLE = re.compile(r"^<!-- keys: ([\w ]+) -->\n.*?^<!-- end of keys -->$", re.MULTILINE | re.DOTALL)


def classes_with_keys():
    """Each of netsim's classes that declares keys, by its name."""
    assert issubclass(netsim.Scenario, Settings)  # which imports all the others
    found, waiting = {}, [Settings]
    while waiting:
        table = waiting.pop()
        waiting += table.__subclasses__()
        if table.__module__.startswith("netsim.") and declared_in(table):
            found[table.__name__] = table
    return found


def default_cell(default):
    """As TOML writes it. The cell is empty where leaving the key out gives nothing."""
    if default is REQUIRED:
        return "required"
    if isinstance(default, bool | str):
        return f"`{json.dumps(default)}`"
    if isinstance(default, int | float):
        return f"{default:g}"
    return ""


def markdown_table(class_names):
    classes = classes_with_keys()
    keys = [key for name in class_names for key in declared_in(classes[name])]
    columns = {
        "key": [f"`{key.name}`" for key in keys],
        "default": [default_cell(key.default) for key in keys],
        "meaning": [key.sentence for key in keys],
    }
    if not any(columns["default"]):
        del columns["default"]
    rows = [list(columns), ["---"] * len(columns), *zip(*columns.values(), strict=True)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def with_current_tables(text):
    def current(match):
        table = markdown_table(match[1].split())
        return f"<!-- keys: {match[1]} -->\n\n{table}\n\n<!-- end of keys -->"

    return TABLE.sub(current, text)


if __name__ == "__main__":
    for page in sorted(DOCS.rglob("*.md")):
        text = page.read_text("utf-8")
        current = with_current_tables(text)
        if current != text:
            page.write_text(current, "utf-8")
            print(f"updated {page.name}")
