"""Limits on size, far above real use. Past one, netsim refuses at once."""

from netsim.errors import InputError

NODES = 200_000
LINKS = 5_000_000
STATES = 2_000
TEAM_STATES = 1_000_000
SIGHT_LINES = 200_000
CORNERS = 50_000
STEPS = 10_000_000
ROUNDS = 100_000
RUNS = 10_000_000
CELLS = 1_000_000
FILE_BYTES = 512 * 2**20
FILE_LINES = 10_000_000
FILE_VALUES = 50_000_000
SCENARIO_BYTES = 64 * 2**20


def at_most(found: float, limit: int, what: str, advice: str = "lower it") -> None:
    if found > limit:
        raise InputError(f"expected at most {limit:,} {what}, found {found:,}; {advice}")
