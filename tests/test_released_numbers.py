"""Every filter still gives the numbers of releases 0.1.0 and 0.2.0, on a spread of scenarios."""

from collections import defaultdict

import numpy as np
import pytest
import spread
import spread_2

LABELS = [
    entry if isinstance(entry, str) else entry.get("label", entry["name"])
    for entry in spread.FIXED_WEIGHTS + spread.OPTIMISED
]
OPTIMISED = LABELS[len(spread.FIXED_WEIGHTS) :]
OPTIMISED_NAMES = {label.split()[0] for label in OPTIMISED}
# The gain of sqdf inverts a matrix of condition 1e8 or more, so the record holds fewer true digits.
# These are how far the release's own numbers move when Q changes by up to 4 ulp.
SQDF_ROUND_OFF = defaultdict(lambda: 2e-9, loss=1.6e-5, crashes=2.9e-5)


def tolerance_of(case, label):
    if label == "sqdf":
        return 10 * SQDF_ROUND_OFF[case]
    return 1e-5 if label in OPTIMISED else 1e-9


def corrected(case, metric, label):
    """The numbers that docs/upgrading.md lists, each of which has a test of its own."""
    name = label.split()[0]
    return (
        (case == "ticks" and metric in ("component_size", "fiedler"))
        or (case in ("range", "bearing") and name == "whs")
        or (metric == "bytes_sent" and name in ("hybrid", "safe_hybrid", "ci_dkf_gather"))
    )


@pytest.mark.parametrize("case", spread.CASES)
def test_the_numbers_are_those_of_release_0_1(case):
    with np.load(spread.RECORD) as record:
        expected = record[case]
    found = spread.numbers(case)
    tolerance = np.array([[tolerance_of(case, label)] for label in LABELS])
    close = np.isclose(found, expected, rtol=tolerance, atol=1e-3 * tolerance, equal_nan=True)
    differing = [(spread.METRICS[m], LABELS[p]) for m, p in np.argwhere(~close.all(axis=2))]
    assert [pair for pair in differing if not corrected(case, *pair)] == []


@pytest.mark.parametrize("case", spread_2.CASES)
def test_the_numbers_are_those_of_release_0_2(case):
    """To 1e-9, or 1e-5 where a weight is optimised; or to ten times the record's own round-off."""
    with np.load(spread_2.RECORD) as record:
        expected, round_off = record[case], record[f"{case}, round-off"]
    distances = spread_2.distance(spread_2.numbers(case), expected)
    differing = {}
    for protocol, distance, own in zip(spread_2.PROTOCOLS, distances, round_off, strict=True):
        optimised = protocol["name"] in OPTIMISED_NAMES or protocol.get("omega") == "optimal"
        if distance > max(1e-5 if optimised else 1e-9, 10 * own):
            differing[protocol["label"]] = distance
    assert differing == {}
