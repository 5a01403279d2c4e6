import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import explorer
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.pipeline.settings import OPTIONS, Settings, format_option, parse_option
from explorer.tikhonov.recovery import finish

BASE = {"noise": 1e-3, "alpha1": 1e-8, "alpha2": 1e-7, "h": 1 / 40, "H": 1 / 32}


def run(session, **options):
    return finish(session.run("elliptic-2d", settings_for("elliptic-2d", BASE | options)))


def test_a_change_reruns_only_what_follows_it():
    session = Session()
    first = run(session)
    run(session, alpha2=1e-6), run(session, H=1 / 20), run(session, sigma_boundary="exact")
    assert session.memory.minimisations == {"q": 1, "sigma": 4}
    run(session, alpha1=2e-8)
    assert run(session) is first and session.memory.minimisations == {"q": 2, "sigma": 5}


def test_fixing_an_automatic_weight_does_not_repeat_step_one():
    session = Session()
    run(session, alpha1=run(session, alpha1="auto").parameters["alpha1"], alpha2=1e-6)
    assert session.memory.minimisations["q"] == 1


def test_a_warm_result_does_not_depend_on_its_path():
    cold = run(Session())
    for path in (
        [{"alpha1": 1e-7}],
        [{"alpha1": 2e-9}, {"noise": 3e-3}],
        [{"h": 1 / 32}, {"alpha2": 1e-8, "alpha1": 3e-8}],
    ):
        session = Session()
        warm = [run(session, **each) for each in [*path, {}]][-1]
        assert warm.steps[0].warm and not cold.steps[0].warm
        for name in ("D", "sigma"):
            gap = warm.fields[name].weights - cold.fields[name].weights
            assert np.linalg.norm(gap) < 3e-3 * np.linalg.norm(cold.fields[name].weights)


def test_a_cancelled_run_leaves_the_session_usable():
    session = Session()
    work = session.run("elliptic-2d", settings_for("elliptic-2d", BASE))
    next(work), next(work), work.close()
    assert run(session).error_D == pytest.approx(run(Session()).error_D, rel=0.02)


def test_a_large_mesh_gives_a_coarse_answer_first():
    work = Session().run("elliptic-2d", settings_for("elliptic-2d", BASE | {"h": 1 / 100}))
    preview = next(each.preview for each in work if each.preview)
    result = finish(work)
    assert (preview.parameters["h"], result.parameters["h"]) == (1 / 40, 1 / 100)
    assert result.steps[0].warm and result.error_D < preview.error_D


def test_work_is_bounded_where_alpha_is_far_too_small():
    result = run(Session(), noise=0.05, alpha1=1e-16, h=1 / 20, H=1 / 10)
    assert not result.converged and result.steps[0].iterates[-1].solves < 3000
    assert "did not converge" in " ".join(result.warnings)


@given(
    st.sampled_from(sorted(OPTIONS)),
    st.one_of(st.text(max_size=8), st.floats(), st.integers(), st.booleans()),
)
def test_an_option_is_refused_by_name_or_survives_a_round_trip(name, value):
    try:
        parsed = getattr(Settings(**{name: value}), name)
    except explorer.InputError as error:
        assert str(error).startswith(name)
    else:
        assert parse_option(name, format_option(name, parsed)) == parsed


def test_misspelt_and_idle_settings_are_named():
    with pytest.raises(explorer.InputError, match="Did you mean alpha1"):
        explorer.recover("elliptic-1d", alpha_1=1e-6)
    assert explorer.recover("elliptic-1d", tau=0.1).warnings == (
        "tau has no effect: the data are steady.",
    )
