"""The built-in protocols and yardsticks, by name."""

from netsim.agents.protocol import DEFINED, Method
from netsim.agents.protocols.averaging import CM, DHIWCF, GKCF, HCMCI, ICF, KCF, KLA
from netsim.agents.protocols.dcl import DCL
from netsim.agents.protocols.diffusion import CIDKF, DKF, CIDKFGather
from netsim.agents.protocols.intersection import DHIF, ICI, Hybrid, Local, SafeHybrid
from netsim.agents.protocols.sqdf import SQDF
from netsim.agents.protocols.tracks import (
    CI,
    ChannelFilter,
    InverseCI,
    LargestEllipsoid,
    Naive,
    TrackFusion,
)
from netsim.agents.protocols.triggered import Triggered
from netsim.agents.protocols.windowed import WHS
from netsim.agents.protocols.yardsticks import FHS, Centralized

_METHODS: tuple[type[Method], ...] = (
    Centralized,
    FHS,
    TrackFusion,
    Local,
    ICI,
    Hybrid,
    SafeHybrid,
    WHS,
    DHIF,
    KLA,
    CM,
    HCMCI,
    ICF,
    GKCF,
    DHIWCF,
    KCF,
    DKF,
    CIDKF,
    CIDKFGather,
    Triggered,
    SQDF,
    CI,
    InverseCI,
    LargestEllipsoid,
    ChannelFilter,
    Naive,
)
FOR_ONE_TARGET = {method.name: method for method in _METHODS}
"""Those that run without a team."""

BUILT_IN: dict[str, type[Method]] = FOR_ONE_TARGET | {DCL.name: DCL}

LATER = ("triggered", "largest_ellipsoid", "dcl")
"""Not in the first release, so a user's protocol may have had such a name first."""


def by_name() -> dict[str, type[Method]]:
    """What each name in a scenario stands for now."""
    return DEFINED | BUILT_IN | {name: DEFINED[name] for name in LATER if name in DEFINED}
