"""The built-in protocols and yardsticks, by name."""

from netsim.agents.averaging import CM, DHIWCF, GKCF, HCMCI, ICF, KCF, KLA
from netsim.agents.diffusion import CIDKF, DKF, CIDKFGather
from netsim.agents.intersection import DHIF, ICI, Hybrid, Local, SafeHybrid
from netsim.agents.protocol import Method
from netsim.agents.windowed import WHS
from netsim.agents.yardsticks import FHS, Centralized

_METHODS: tuple[type[Method], ...] = (
    Centralized,
    FHS,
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
)
BUILT_IN = {method.name: method for method in _METHODS}
