"""A key's declaration says whether it can name a file."""

import pytest

from netsim.scenario.file_keys import holds_path

FILES = """
    system.F system.Q system.x0 system.P0 system.B system.u system.Q.path truth.F truth.x0
    truth.path truth.path.path priors.0.x0 priors.1.P0 sensors.0.H sensors.0.true_R sensors.0.view
    sensors.a.R sensors.a.1.R sensors.R.H.path network.file network.positions network.waypoints.path
    channel.trace channel.trace.file channel.trace.file.path measurements.file measurements.truth
    measurements.file.0 measurements.file.a measurements.truth.a.1.path measurements.aliases team.u
    team.u.0 team.u.a team.u.a.1 team.u.path
"""
WORDS = """
    system.model system.names.0 system.groups.u.0 system.Q.variable sensors.0.kind sensors.R.nodes
    network.generator network.args.u network.positions.sheet channel.trace.format protocols.0.R
    measurements.node unknown.F measurements.file.sheet measurements.file.columns.0
    measurements.file.a.time_unit measurements.aliases.a team.u.time_unit team.u.a.sheet team.x0
"""


@pytest.mark.parametrize("key", FILES.split() + WORDS.split())
def test_text_is_a_path_only_where_the_key_accepts_a_file(key):
    assert holds_path(tuple(key.split("."))) == (key in FILES.split())
