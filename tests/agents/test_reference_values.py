"""The six-node case, against values from an independent implementation."""

import csv

import numpy as np
import pytest
from scenarios import SIX_NODES, six_nodes

import netsim

ROWS = list(csv.DictReader(SIX_NODES.with_suffix(".expected.csv").read_text().splitlines()))


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['name']} {row['options']}")
def test_six_nodes_match_the_reference(row):
    pairs = (option.split("=") for option in row["options"].split())
    options = {key: int(value) if value.isdigit() else value for key, value in pairs}
    data = netsim.simulate(six_nodes(), [{"name": row["name"], **options}]).data

    tolerance = 1e-6 if row["true_mse"] else 1e-4
    assert data.reported_mse.mean().item() == pytest.approx(
        float(row["reported_mse"]), abs=tolerance
    )
    if row["true_mse"]:
        assert data.true_mse.mean().item() == pytest.approx(float(row["true_mse"]), abs=1e-6)
        worst = data.overconfidence.max().item()
        assert worst == pytest.approx(float(row["overconfidence"]), abs=1e-6)
    by_run = data.mse_by_run.values.ravel()
    assert by_run.mean() == pytest.approx(data.mse.mean().item())
    standard_error = by_run.std(ddof=1) / np.sqrt(by_run.size)
    assert abs(by_run.mean() - data.true_mse.mean().item()) < 4 * standard_error
