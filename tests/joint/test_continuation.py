"""Stages and models give the same answer whatever has been asked of them before."""

from dataclasses import replace

import numpy as np

import explorer
from explorer.joint.continuation import begin, continued, stages
from explorer.joint.resolutions import Resolutions
from explorer.tikhonov.recovery import finish


def test_the_stages_leave_the_climb_that_they_were_given():
    fit = explorer.recover("elliptic-1d", method="joint").recovery.fit
    first = finish(begin(Resolutions(fit.request, checks_mesh=True)))
    vector = first.state.vector.copy()
    every = stages(lambda state: (), lambda state: False)
    once, again = (finish(continued(first, every)) for _ in range(2))
    assert once.measured_error is not None and first.measured_error is None
    assert np.array_equal(first.state.vector, vector)
    assert np.array_equal(once.state.vector, again.state.vector)


def test_finite_differences_do_not_depend_on_earlier_predictions():
    survey = replace(explorer.recover("heated-rod").survey, lag="fit")
    state = explorer.recover(survey).approximation.state
    before = state.model.predict(state.vector).finite_differences
    assert state.model.predict(state.vector + 1).finite_differences[0].any()
    after = state.model.predict(state.vector).finite_differences
    assert all(map(np.array_equal, before, after))


def test_a_constant_hides_no_key():
    constant = explorer.recover("heated-rod").constants["D"]
    assert [*constant] == ["value", "std", "interval", "formal_std", "unit"]
    assert constant.get("interval") == constant.interval
