import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from explorer.fem.fields.formulas import Formula
from explorer.support.errors import InputError

POINTS = np.array([[0.1, 0.7], [0.4, 0.2], [0.9, 0.6]])
x, y = POINTS.T
QUICK = settings(derandomize=True, max_examples=200, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2+sin(2*pi*x)", 2 + np.sin(2 * np.pi * x)),
        ("2 + SIN(2πx)·cos(πy)", 2 + np.sin(2 * np.pi * x) * np.cos(np.pi * y)),
        ("−x² × 3", -3 * x**2),
        ("x⁻¹ + ½y", 1 / x + y / 2),
        ("-x^2 + 2^-y + 2**3**2", -(x**2) + 2.0**-y + 512),
        ("1 - x - y/2/4", 1 - x - y / 8),
        ("4x(1-x)y", 4 * x * (1 - x) * y),
        ("xy + 2e-3 + 1d2", x * y + 100.002),
        ("2exp(-x) + e^(2x)", 2 * np.exp(-x) + np.exp(2 * x)),
        ("2|x - 0.5| + ||y| - 1|", 2 * abs(x - 0.5) + 1 - y),
        ("sin²(x) + cos^2(x)", 1),
        ("np.sqrt(x) + √y + ln(x) - log(x)", np.sqrt(x) + np.sqrt(y)),
        ("max(x, y, 0.5) - min(x, y)", [0.6, 0.3, 0.3]),
        ("where(0.2 < x <= 0.4, 5, 1)", [1, 5, 1]),
        ("x > 0.2 and not y > 0.5 or x ≥ 0.9", [0, 1, 1]),
        ("(x < 0.2) | (y < 0.5) & (x > 0)", [1, 1, 0]),
        ("(x > 0) + (y > 0)", 2),
        ("3 if x < 0.5 else 4", [3, 3, 4]),
        ("x₁ + x_2", x + y),
        ("+".join(["x"] * 1000), 1000 * x),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_reads_what_people_type(text, expected):
    np.testing.assert_allclose(Formula(text)(POINTS), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9**9**9", "too large"),
        ("x + 1e999", "too large"),
        ("(" * 500 + "x" + ")" * 500, "nests deeper"),
        ("-" * 1500 + "x", "nests deeper"),
        ("x" + "^x" * 900, "nests deeper"),
        ("(0<" * 30 + "x" + "<1)" * 30, "too many steps"),
        ("1+" * 1000 + "1", "limit is 2,000"),
        ("__import__('os')", "unknown"),
        ("x.real", "character 2"),
        ("sinn(x)", "Did you mean sin"),
        ("0,5*x", "decimals with a point"),
        ("1/2x", "two ways"),
        ("e^2x", "exponent ends"),
        ("x2", "power is written"),
        ("sin x", "needs brackets"),
        ("sin(x", "closing"),
        ("where(x, 1)", "takes 3"),
        ("y = 2", "right-hand side"),
        ("1 000", "unexpected"),
        (" ", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refuses_with_the_cause(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)


def test_only_the_selected_branch_must_be_finite():
    assert Formula("where(x > 0.4, log(x - 0.4), 0)")(POINTS)[:2].tolist() == [0, 0]
    with pytest.raises(InputError, match=r"'1/\(x - 0.4\)' has no finite value at x = 0.4, y ="):
        Formula("1/(x - 0.4)")(POINTS)


def test_many_times_at_once_equal_one_at_a_time():
    ramp, times = Formula("where(t < 1, 1, t^2)"), np.linspace(0, 3, 7)
    assert ramp.at_times(times, POINTS[0]).tolist() == [ramp(POINTS, t)[0] for t in times]
    assert Formula("x*t").at_times(times, np.array([2.0])).tolist() == (2 * times).tolist()
    with pytest.raises(InputError, match="t = 2"):
        Formula("1/(t - 2)").at_times(times, POINTS[0])


def test_is_a_value():
    formula = Formula("x > t")
    copy = pickle.loads(pickle.dumps(formula))
    assert {formula} == {copy}
    assert copy.variables == {"x", "t"}
    assert copy.fingerprint != Formula("x < t").fingerprint
    assert not np.shares_memory(Formula("x")(POINTS), POINTS)


PIECES = [*"xyzte()|^*/+-<>,.²π√ 09", "sin(", "where(", "max(", " and ", "not ", " if ", " else "]


@QUICK
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=10).map("".join))
def test_any_text_gives_values_or_an_input_error(text):
    try:
        values = Formula(text)(POINTS, 0.5)
    except InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert values.shape == (3,) and np.isfinite(values).all()


@QUICK
@given(st.lists(st.tuples(st.sampled_from("+-*/"), st.sampled_from(["x", "-y", "2.5", "x**2"]))))
def test_precedence_is_pythons(terms):
    text = "x" + "".join(sign + term for sign, term in terms[:20])
    np.testing.assert_allclose(Formula(text)(POINTS), eval(text), rtol=1e-9, atol=1e-9)
