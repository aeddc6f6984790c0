"""Discrete-event simulation of distributed state estimation over unreliable networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from netsim.agents.node import Node as Node
    from netsim.agents.payload import Means as Means
    from netsim.agents.protocol import Protocol as Protocol
    from netsim.channel import Channel as Channel
    from netsim.channel import Crash as Crash
    from netsim.channel import Outage as Outage
    from netsim.channel import PerLink as PerLink
    from netsim.channels.models import LinkModel as LinkModel
    from netsim.errors import InputError as InputError
    from netsim.errors import InputWarning as InputWarning
    from netsim.experiments.result import Result as Result
    from netsim.experiments.result import load as load
    from netsim.experiments.running import simulate as simulate
    from netsim.experiments.running import sweep as sweep
    from netsim.experiments.study import SweepError as SweepError
    from netsim.fusion.gaussian import Gaussian as Gaussian
    from netsim.fusion.gaussian import Information as Information
    from netsim.fusion.gaussian import Measurement as Measurement
    from netsim.fusion.weights import intersect as intersect
    from netsim.network import Network as Network
    from netsim.recorded import Measurements as Measurements
    from netsim.scenario import Scenario as Scenario
    from netsim.scenario import load_scenario as load_scenario
    from netsim.sensors import Sensor as Sensor
    from netsim.system import System as System
    from netsim.system import constant_velocity as constant_velocity
    from netsim.system import dispersion as dispersion
    from netsim.trace import Trace as Trace

# Names are imported on first use, so that `netsim --help` does not wait for NumPy.
_HOMES = {
    "agents.node": ["Node"],
    "agents.payload": ["Means"],
    "agents.protocol": ["Protocol"],
    "channel": ["Channel", "Crash", "Outage", "PerLink"],
    "channels.models": ["LinkModel"],
    "errors": ["InputError", "InputWarning"],
    "experiments.result": ["Result", "load"],
    "experiments.running": ["simulate", "sweep"],
    "experiments.study": ["SweepError"],
    "fusion.gaussian": ["Gaussian", "Information", "Measurement"],
    "fusion.weights": ["intersect"],
    "network": ["Network"],
    "recorded": ["Measurements"],
    "scenario": ["Scenario", "load_scenario"],
    "sensors": ["Sensor"],
    "system": ["System", "constant_velocity", "dispersion"],
    "trace": ["Trace"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}

if not TYPE_CHECKING:
    __all__ = sorted(_HOME_OF)

    def __getattr__(name: str) -> Any:
        if name not in _HOME_OF:
            raise AttributeError(f"module 'netsim' has no attribute {name!r}")
        return getattr(import_module(f"netsim.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_HOME_OF)
