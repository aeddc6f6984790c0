"""What editors, `help` and the API reference show is what the classes do."""

import copy
import inspect
import pickle
import pydoc
import re
import runpy

import cloudpickle
import pytest
from scenarios import tracking

import netsim
from netsim.settings import Settings

PUBLIC = {name: getattr(netsim, name) for name in netsim.__all__}
TABLES = [own for own in PUBLIC.values() if isinstance(own, type) and issubclass(own, Settings)]
CALLS = {name: own for name, own in PUBLIC.items() if not name.startswith("Input")} | {
    f"{kind.__name__}.{name}": method
    for kind in (netsim.Result, netsim.Scenario, netsim.Protocol, netsim.LinkModel, netsim.Node)
    for name, method in vars(kind).items()
    if inspect.isfunction(method) and not name.startswith("_")
}


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_a_signature_has_the_keys_and_defaults_of_its_table(table):
    parameters = inspect.signature(table).parameters.values()
    defaults = {p.name: ... if p.default is p.empty else p.default for p in parameters}
    assert defaults == table.model_fields
    assert {p.kind for p in parameters} == {inspect.Parameter.KEYWORD_ONLY}
    assert not {"Any", "Any | None"} & {p.annotation for p in parameters}


@pytest.mark.parametrize("name", CALLS)
def test_a_docstring_lists_every_argument(name):
    section = inspect.cleandoc(CALLS[name].__doc__).partition("Args:\n")[2].partition("\n\n")[0]
    arguments = [key for key in inspect.signature(CALLS[name]).parameters if key != "self"]
    assert sorted(re.findall(r"^    \**(\w+): \S", section, re.MULTILINE)) == sorted(arguments)


@pytest.mark.parametrize("table", TABLES, ids=lambda table: table.__name__)
def test_help_is_short_and_our_own(table):
    text = pydoc.render_doc(table, renderer=pydoc.plaintext)
    assert text.count("\n") < 130 and not re.search("pydantic|model_|given: ", text)


def test_every_form_that_is_type_checked_runs():
    assert len(runpy.run_module("every_form")["table"]) == 4


def test_assigning_points_to_set():
    scenario = tracking()
    for table, key, dotted in (
        (scenario, "steps", "steps"),
        (scenario.channel, "loss", "channel.loss"),
    ):
        with pytest.raises(netsim.InputError, match=re.escape(f"scenario.set({{'{dotted}': ...")):
            setattr(table, key, 1)
        with pytest.raises(netsim.InputError, match="cannot be changed"):
            delattr(table, key)
        assert getattr(table, key) != 1


def test_a_subclass_of_scenario_may_have_its_own_arguments():
    class Short(netsim.Scenario):
        def __init__(self, steps):
            super().__init__(**tracking().given() | {"steps": steps})

    assert Short(2).set({"rounds": 5}).steps == 2


def test_copies_and_pickles_know_which_keys_were_set():
    channel = netsim.Channel(loss=0.0, outages=[{"nodes": [1]}])
    for twin in copy.deepcopy(channel), pickle.loads(pickle.dumps(channel)):
        assert twin == channel != netsim.Channel() and hash(twin) == hash(channel)
        assert twin.model_fields_set == {"loss", "outages"}
    assert repr(channel) == "Channel(loss=0.0, outages=(Outage(nodes=('1',)),))"
    scenario = tracking(channel=channel)
    results = [
        netsim.simulate(s, "kla") for s in (scenario, pickle.loads(cloudpickle.dumps(scenario)))
    ]
    assert results[0].data.identical(results[1].data)
