"""Experiments with so few readings, or so few of one kind, that they hardly show their noise."""

import numpy as np
import pytest

import explorer
from tests.helpers.pages import table

COLUMN = {"domain": [0, 1], "D": "constant", "sigma": 0}
PLACES = {f"h{k}": k / 10 for k in range(1, 10)}
FLOW = {"q": {"flux": "left"}}


def fitted_D(experiments):
    return explorer.recover(explorer.make_survey(**COLUMN, experiment=experiments)).constants["D"]


def permeameter(head, flow, generator=None):
    """Darcy's experiment. With a generator, it also reads nine precise heads."""
    experiment = {"data": {"q": [flow]}, "sensors": FLOW, "boundary": {"left": head, "right": 0}}
    if generator is not None:
        experiment["data"] |= {
            k: [generator.normal(head * (1 - x), 2e-3)] for k, x in PLACES.items()
        }
        experiment["sensors"] = FLOW | PLACES
    return experiment


@pytest.mark.parametrize("seed", range(6))
def test_experiments_of_one_reading_each_give_the_regression_through_the_origin(seed):
    sources = np.arange(1.0, 7)
    readings = sources / 8 + 4e-3 * np.random.default_rng(seed).standard_normal(6)
    found = fitted_D(
        [
            {"data": {"x": [0.5], "u": [u]}, "f": f, "boundary": 0}
            for f, u in zip(sources, readings, strict=True)
        ]
    )
    (slope,), (squares,), *_ = np.linalg.lstsq(sources[:, None], readings)
    deviation = np.sqrt(squares / 5 / (sources @ sources)) / slope
    assert found.value == pytest.approx(1 / (8 * slope), rel=2e-4)
    assert found.formal_std / found.value == pytest.approx(deviation, rel=0.05)


@pytest.mark.parametrize("D", [1, 1e-6])
def test_precise_heads_do_not_lend_their_precision_to_rough_flows(D):
    generator = np.random.default_rng(0)
    flows = D * np.array([0.93, 1.04, 0.99, 1.08])
    found = fitted_D([permeameter(1, each, generator) for each in flows])
    of_the_mean = flows.std(ddof=1) / 2
    assert found.value == pytest.approx(flows.mean(), abs=of_the_mean / 4)
    assert of_the_mean < found.std < 2.5 * of_the_mean


def test_a_lone_flow_needs_a_std():
    with pytest.raises(explorer.InputError, match="only one reading of a flow"):
        fitted_D([permeameter(1, 2.0, np.random.default_rng(0))])
    weighed = permeameter(1, 2.0) | {"data": {"q": [2.0], "std": [0.1]}}
    heads = {"data": {"x": [0.2, 0.5, 0.7], "u": [0.801, 0.498, 0.3]}}
    found = fitted_D([weighed, heads | {"boundary": weighed["boundary"]}])
    assert (found.value, found.formal_std) == pytest.approx((2, 0.1), rel=0.05)


def test_a_lone_level_and_a_std_for_two_kinds_are_refused():
    level = {"data": {"x": [0.5], "u": [0.5]}, "boundary": {"left": 1, "right": 0}}
    with pytest.raises(explorer.InputError, match="only one reading of u beside the flows"):
        fitted_D([permeameter(1, 2.0), permeameter(2, 4.1), level])
    both = permeameter(1, 2.0) | {"data": table("a.csv", "q,h,std", [2.0], [0.5], [0.1])}
    with pytest.raises(explorer.InputError, match="one column std cannot hold for both"):
        fitted_D([both | {"sensors": FLOW | {"h": 0.5}}])
