"""The studies' setups and measures, against independent figures."""

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from filterpy.kalman import KalmanFilter

import netsim
from netsim.experiments.papers import hu, liu, measures, tamjidi_failures, tamjidi_setups, wang_ren
from netsim.experiments.papers.tamjidi_consistency import nees_bounds
from netsim.experiments.papers.tamjidi_scaling import decays_exponentially, rounds_needed
from netsim.scenario.motion.plume import RECEPTORS, Plume

SOURCES = np.array([(20, 30), (30, 20)])


def test_dispersion_model_has_the_published_eigenvalue_moduli():
    moduli = np.abs(np.linalg.eigvals(Plume().model(1.0)[0]))
    assert len(moduli) == 80
    assert (moduli.min(), moduli.max()) == pytest.approx((0.8069, 0.9870), abs=5e-5)


def test_hybrid_recovers_after_each_disconnection_and_ici_does_not():
    data = netsim.simulate(netsim.load_scenario("intermittent", {"steps": 35})).data
    closeness = measures.mean(data.closeness, "step")
    independent = {"hybrid": [0.34, 0.80, 0.98], "whs": [0.36, 1, 1], "ici": [0.18, 0.27, 0.32]}
    # These figures are samples of unknown size, and one run's closeness has a deviation of 0.06 to
    # 0.09 here. The next test pins the mean.
    for name, expected in independent.items():
        found = closeness.sel(protocol=name, step=[30, 31, 35]).values
        assert found == pytest.approx(expected, abs=0.06), name
    hybrid = closeness.sel(protocol="hybrid")
    assert (hybrid.sel(step=[6, 22, 32]).values > hybrid.sel(step=[4, 20, 30]).values + 0.2).all()
    assert closeness.sel(protocol="ici").max() < 0.5


def test_closeness_at_the_end_of_a_disconnection_has_its_closed_form_mean():
    air, runs = Plume(), 2000
    F, H = air.model(1.0)[0], np.array([air.row(place) for place in RECEPTORS])

    def filtered(P, rows, steps):
        for _ in range(steps):
            P = np.linalg.inv(np.linalg.inv(F @ P @ F.T + 1e-4 * np.eye(80)) + rows.T @ rows / 5e-4)
        return P

    shared = filtered(0.05 * np.eye(80), H, 22)
    central, expected = filtered(shared, H, 8), 0
    for group in (H[:6], H[6:]):
        # The two means differ by N(0, P - central), over which the coefficient is averaged.
        P = filtered(shared, group, 8)
        own, best, both = (np.linalg.slogdet(M)[1] for M in (P, central, (3 * P + central) / 4))
        expected += np.exp((own + best) / 4 - both / 2) * len(group) / 9
    setup = netsim.load_scenario("intermittent", {"steps": 30, "runs": runs})
    found = netsim.simulate(setup, ["fhs"]).data.closeness.sel(step=30).mean().item()
    assert found == pytest.approx(expected, abs=3 * 0.1 / np.sqrt(runs))


def test_tamjidis_outages_leave_seven_nodes_together_and_two_alone():
    network, cuts = tamjidi_setups.band(), tamjidi_setups.cuts()
    setup = tamjidi_setups.scenario((2, 2, 2), 9, network=network, channel=cuts, steps=31)
    sizes = netsim.simulate(setup, ["local"]).data.component_size.sel(draw=0)
    cut = [3, 4, 17, 18, 19, *range(23, 30)]
    assert (sizes.sel(step=cut) == [7] * 7 + [1, 1]).all()
    assert (sizes.drop_sel(step=cut) == 9).all()


def test_tamjidis_receptors_are_counted_along_x_first():
    setup = tamjidi_setups.scenario((4, 4, 5), 9, network=tamjidi_setups.ring(), steps=1)
    rows = [np.ravel(sensor.H) for sensor in setup.sensors.values()]
    # States 4, 16 and 38 are the cells (3, 0, 0), (3, 3, 0) and (1, 1, 2).
    for node, place in {0: (1600, 0, 0), 1: (1600, 300, 0), 8: (800, 100, 20)}.items():
        assert (rows[node] == Plume().row(np.array(place))).all()


def test_split_share_matches_the_chance_that_a_tree_loses_a_link():
    setup = netsim.Scenario(
        system=netsim.constant_velocity(), network=nx.path_graph(3), sensors=[], steps=2
    )
    draws, chance = 100, 1 - 0.8**4
    share = tamjidi_failures.split_share(setup, [0.0, 0.2], draws, quick=True).values
    assert share[0] == 0
    assert share[1] == pytest.approx(chance, abs=3 * np.sqrt(chance * (1 - chance) / draws))


def test_wang_and_ren_graph_fits_their_text():
    graph = nx.DiGraph(wang_ren.EDGES)
    assert sorted(graph) == list(range(1, 11))
    assert all(len(nx.descendants(graph, agent)) < 9 for agent in graph), "no spanning tree"
    assert nx.descendants(graph, 1) | nx.descendants(graph, 2) | {1, 2} == set(graph)
    assert nx.has_path(graph, 3, 2), "2 and 3 observe the state together"
    assert not {6, *graph.predecessors(6)} & {1, 2, 3, 7}, "agent 6 is naive"


def kalman_trace(agents, variances, steps, which="P"):
    """trace P of FilterPy's filter on some agents of Hu's grid."""
    kalman = KalmanFilter(2, len(agents))
    kalman.F, kalman.Q, kalman.R = np.array([[1, 0.005], [0, 1]]), 5 * np.eye(2), np.diag(variances)
    distances = [[np.linalg.norm(hu.GRID[agent] - at) for at in SOURCES] for agent in agents]
    kalman.H = np.exp(-0.02 * np.square(distances))
    for _ in range(steps):
        kalman.predict()
        kalman.update(np.zeros(len(agents)))
    return np.trace(getattr(kalman, which))


def test_no_diffusion_is_the_kalman_filter_on_the_neighbourhood():
    data = netsim.simulate(hu.scenario(hu.GRID, SOURCES, [hu.NoDiffusion], 1, 6)).data
    expected = kalman_trace([0, 1, 2, 5, 6, 7, 10, 11, 12], [20] * 9, 6)
    assert data.true_mse.sel(node="6", step=6).item() == pytest.approx(expected, rel=1e-9)


def test_hus_studies_score_the_prediction_of_the_same_filter():
    data = netsim.simulate(hu.scenario(hu.GRID, SOURCES, [hu.PredictingNoDiffusion], 1, 6)).data
    expected = kalman_trace([0, 1, 2, 5, 6, 7, 10, 11, 12], [20] * 9, 6, "P_prior")
    assert data.true_mse.sel(node="6", step=6).item() == pytest.approx(expected, rel=1e-9)


def test_nine_nodes_of_hus_grid_pass_his_test_of_observability():
    F, grid = np.array([[1, 0.005], [0, 1]]), hu.graph(hu.GRID)
    H = np.exp(-0.02 * ((hu.GRID[:, None] - SOURCES) ** 2).sum(axis=2))
    seen = [H[[node, *grid[node]]].T @ H[[node, *grid[node]]] for node in grid]
    gramians = [M + F.T @ M @ F + (F @ F).T @ M @ F @ F for M in seen]
    assert (np.linalg.eigvalsh(gramians)[:, 0] >= 0.01).sum() == 9


def test_gathering_alone_is_the_kalman_filter_with_noise_inflated_by_the_shares():
    data = netsim.simulate(hu.scenario(hu.GRID, SOURCES, [hu.GatherOnly], 1, 6)).data
    # After one round a corner holds 22/25 of its own measurement, and 1/25 of three others.
    expected = kalman_trace([0, 1, 5, 6], [20, 20 * 22, 20 * 22, 20 * 22], 6)
    assert data.reported_mse.sel(node="0", step=6).item() == pytest.approx(expected, rel=1e-9)


def test_the_gathering_study_is_long_enough_to_tell_a_slow_filter_from_an_unstable_one():
    F, Q = np.array([[1, 0.005], [0, 1]]), 5 * np.eye(2)
    H = np.exp(-0.02 * ((hu.GRID[:, None] - [(0, 50), (50, 0)]) ** 2).sum(axis=2))
    W = np.eye(25) - nx.laplacian_matrix(hu.graph(hu.GRID)).toarray() / 25
    shares = np.array([np.linalg.matrix_power(W, rounds) for rounds in (3, 6)])
    shares /= shares.max(axis=2, keepdims=True)
    gathered, noise = (np.einsum("rij,ja,jb->riab", shares**k, H, H) / 20 for k in (1, 2))
    P, C, traces = np.eye(2), np.eye(2), []
    for _ in range(5000):
        P = np.linalg.inv(np.linalg.inv(F @ P @ F.T + Q) + gathered)
        kept = np.eye(2) - P @ gathered
        C = kept @ (F @ C @ F.T + Q) @ kept.swapaxes(2, 3) + P @ noise @ P
        traces.append(np.einsum("riaa->r", C))
    msd = xr.DataArray(traces, {"step": np.arange(1, 5001), "rounds": [3, 6]})
    run = msd.sel(step=slice(hu.GATHERING_STEPS))
    (three, six), (three_later, six_later) = measures.growth(run), msd[-1] / run[-1]
    assert three > measures.GROWING and three_later > 5
    assert six < measures.LEVEL and six_later < 1


def test_least_share_is_that_of_the_one_path_between_opposite_corners():
    grid = hu.graph(hu.GRID)
    assert hu.least_shares(grid, 3)[0] == 0
    assert hu.least_shares(grid, 4)[0] == pytest.approx(25.0**-4)


def test_a_wrong_start_drifts_freely_without_sensors():
    setup = liu.scenario(quick=True).set({"sensors": [], "steps": 5})
    left = liu.remaining_bias(setup, True, [1]).sel(step=5).item()
    assert left == pytest.approx(np.linalg.norm([140, 140, 10, 10]) / np.linalg.norm(liu.OFFSET))


def by_rounds(values):
    return xr.DataArray(values, {"rounds": [1, 5, 10, 20, 40, 60]})


def test_convergence_measures_on_known_curves():
    rounds = by_rounds(np.zeros(6)).rounds
    assert rounds_needed(0.8**rounds) == pytest.approx(np.log(0.05) / np.log(0.8))
    assert rounds_needed(0.01**rounds) == 1
    assert np.isnan(rounds_needed(0.99**rounds))


def test_only_an_exponential_passes_for_one():
    rounds = by_rounds(np.zeros(6)).rounds
    assert decays_exponentially((0.5**rounds).clip(min=1e-12))
    assert not decays_exponentially(1 - rounds / 60.1), "a straight line"
    assert not decays_exponentially(rounds**-2.0), "a power law"
    assert not decays_exponentially(1.1**rounds), "growth"
    assert not decays_exponentially(by_rounds([0.5, 0.25, np.nan, 0.1, 0.01, 0.001]))


def test_nees_bounds_match_the_chi_square_table():
    assert nees_bounds(states=2, runs=50) == pytest.approx((74.222 / 50, 129.561 / 50), rel=1e-5)


def test_a_missing_figure_passes_no_criterion():
    values = xr.DataArray([1.0, np.nan], {"step": [1, 2]})
    for reduce in (measures.mean, measures.worst, measures.growth):
        assert not measures.every(reduce(values) < 2)
    assert not measures.every(values.sel(step=[]) < 2)


def test_growth_tells_a_random_walk_from_a_level():
    steps = xr.DataArray(np.arange(1.0, 101), {"step": np.arange(1, 101)})
    assert measures.growth(steps) > measures.GROWING
    assert measures.growth(1 - 0.9**steps) < measures.LEVEL


def test_numbers_keep_their_significant_digits():
    values = [0.34, 1, 99.97, 12345, 2.5e-7, np.inf, np.nan]
    assert ", ".join(map(measures.number, values)) == "0.340, 1.00, 100, 12300, 2.50e-07, inf, nan"


def test_each_number_is_named():
    values = xr.DataArray([[1, 2], [3, 4]], {"protocol": ["a", "b"], "rounds": [1, 5]})
    assert measures.named(values, 1) == (
        "`a` 1 with 1 round, 2 with 5 rounds; `b` 3 with 1 round, 4 with 5 rounds"
    )
