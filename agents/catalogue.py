"""The built-in protocols and yardsticks, by name."""

from netsim.agents.averaging import CM, DHIWCF, GKCF, HCMCI, ICF, KCF, KLA
from netsim.agents.diffusion import CIDKF, DKF, CIDKFGather
from netsim.agents.intersection import DHIF, ICI, Hybrid, Local, SafeHybrid
from netsim.agents.protocol import Method
from netsim.agents.sqdf import SQDF
from netsim.agents.tracks import CI, ChannelFilter, InverseCI, Naive, TrackFusion
from netsim.agents.windowed import WHS
from netsim.agents.yardsticks import FHS, Centralized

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
    SQDF,
    CI,
    InverseCI,
    ChannelFilter,
    Naive,
)
BUILT_IN = {method.name: method for method in _METHODS}
