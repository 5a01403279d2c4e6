"""Every option of a recovery, declared once as Param parameters.

The API and its help, the command line, files, the app's widgets and its address all follow from
`Options`.
"""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import make_dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import param

from explorer.pipeline.methods import METHODS, STEP_TWO
from explorer.pipeline.parameters import Boolean, Integer, Own, Real, Selector, Setting, String
from explorer.pipeline.rules import is_rule
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.records import Registry
from explorer.support.typed import real, without_none
from explorer.survey.regions import REGION_FORM, Region
from explorer.tikhonov.classical_rules import RULES_FOR_ALPHA
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Method
from explorer.tikhonov.optimizers import OPTIMIZERS, Optimizer
from explorer.tikhonov.penalties import PENALTIES, PenaltyKind

EXTENSIBLE: dict[str, Registry[Any]] = {
    "method": METHODS,
    "penalty": PENALTIES,
    "penalty_sigma": PENALTIES,
}
ON_THE_BOUNDARY = {"D_boundary": "D", "sigma_boundary": "sigma"}  # with what each fixes there
TUNING_THE_SCHEME = (*CHOSEN_PARAMETERS, "order", "step_two", "optimizer", "tolerance")


def _text(value: Any) -> str:
    text = value.strip() if isinstance(value, str) else repr(real(value))
    if not 0 < len(text) <= limits.FORMULA_CHARACTERS:
        raise ValueError
    return text


_BY_RULE = "Default: the example's rule, or else from the data."
_BY_THE_PROBLEM = "Default: the problem's."
_weight = partial(
    Real,
    expected="a positive number or auto, discrepancy, gcv or l-curve",
    words=RULES_FOR_ALPHA,
    rule="1e-2*noise^2",
    softbounds=(1e-12, 1e-2),
    scale="power",
    more=f"It is in your units. {_BY_RULE}",
)
_mesh_size = partial(
    Real,
    bounds=(1e-7, 0.5),
    expected="a mesh size of at most 1/2, such as 0.02 or 1/50",
    softbounds=(1 / 64, 1 / 4),
    scale="mesh",
    rule="0.6*sqrt(noise)",
)
_boundary_value = partial(
    String,
    expected="exact, a number or a formula",
    parse=_text,
    unset="unknown",
    more="Default: unknown.",
)


class Options(param.Parameterized):
    """The options of one recovery. None leaves the choice to the example's rule or the data."""

    noise = Real(
        label="Noise δ",
        bounds=(0, 1),
        expected="a number from 0 to 1, such as 0.01 for 1 %",
        softbounds=(1e-6, 0.2),
        scale="power",
        hint="The noise's deviation, over max|u|.",
        more="For problems with a truth. Default: the problem's, or else 1e-3.",
    )
    seed = Integer(
        0,
        label="Seed",
        bounds=(0, 2**32 - 1),
        softbounds=(0, 30),
        hint="Draws other noise of the same size.",
    )
    points = Integer(
        label="Scattered points",
        bounds=(10, limits.TABLE_ROWS),
        unset="every fine node",
        hint="Measure at this many random points, not at every fine node.",
        more="For a simulated pair only.",
    )
    inverse_crime = Boolean(
        label="Commit the inverse crime",
        hint="Simulates the readings on the inversion's own mesh, which flatters the errors.",
        more="For a simulated pair only. H is then h, unless you set it.",
    )
    method = Selector(
        label="Method",
        among=METHODS,
        hint="D first and then σ, both in turns, or both at once.",
        more="Default: joint. The paper's pair gets two-step if it is simulated, or if you set "
        f"any of {', '.join(TUNING_THE_SCHEME)}. Only joint takes other surveys, or two snapshots.",
    )
    step_two = Selector(
        "difference",
        label="Step two",
        among=STEP_TWO,
        hint="Fits σ to the difference of the two states, as the paper does, or to their flattest "
        "mix.",
        more="For two-step only. With state, no rule sets α2.",
    )
    optimizer = Selector(
        "gauss-newton",
        label="Optimiser",
        among=OPTIMIZERS,
        hint="Gauss-Newton is fast; the paper uses conjugate gradients.",
        more="Not for joint.",
    )
    penalty = Selector(
        label="Penalty",
        among=PENALTIES,
        unset="the method's own",
        hint="What counts as rough. Total variation keeps sharp edges.",
        more="Default: gradient, or curvature for joint.",
    )
    penalty_sigma = Selector(
        label="Penalty for σ",
        among=PENALTIES,
        unset="the same",
        hint="Gives σ another penalty than D.",
        more="Default: that of D.",
    )
    alpha1 = _weight(label="α1", hint="Smooths D. Too small fits the noise.")
    alpha2 = _weight(label="α2", hint="Smooths σ. Too large makes it flat.")
    h: Any = _mesh_size(
        label="h",
        hint="Mesh for D. Coarse averages noise.",
        more=f"It is a share of the longest side. For joint it is the mesh of u. {_BY_RULE}",
    )
    H: Any = _mesh_size(
        label="H",
        hint="Mesh size for σ, independent of h.",
        more=f"For joint it is the spacing of both fields' knots. {_BY_RULE}",
    )
    tau = Real(
        label="τ",
        rule="sqrt(noise)",
        softbounds=(1e-3, 0.1),
        scale="plain",
        hint="Step of ∂u/∂t. Short amplifies noise.",
        more=f"It is rounded to the frames, and not for joint. {_BY_RULE}",
    )
    order = Integer(
        1,
        label="Difference order k",
        bounds=(1, 3),
        hint="Order of the backward difference in time.",
        more="Not for joint.",
    )
    T1: Any = Real(
        label="T1",
        softbounds=(0.003, 3),
        scale="plain",
        hint="End of the first window, or its snapshot.",
        more=_BY_THE_PROBLEM,
    )
    T2 = Real(
        label="T2",
        softbounds=(1.5, 8),
        step=0.1,
        hint="End of the second window, or its snapshot.",
        more=_BY_THE_PROBLEM,
    )
    window = Real(
        label="Window θ",
        bounds=(0, 1e100),
        expected="a positive number, or 0",
        softbounds=(0, 0.4),
        step=0.02,
        hint="Length of each time window. 0 leaves two snapshots, for the joint fit.",
        more=_BY_THE_PROBLEM,
    )
    memory_order = Real(
        label="Order γ",
        bounds=(0.05, 1),
        expected="a number from 0.05 to 1",
        softbounds=(0.2, 1),
        step=0.05,
        hint="The true order of the derivative in time. Below 1 it is subdiffusion.",
        more=_BY_THE_PROBLEM,
    )
    region = String(
        label="Observed region",
        expected=REGION_FORM,
        parse=lambda value: str(Region.parse(value)),
        unset="everywhere",
        hint="Uses only the readings inside this box: x0,x1,y0,y1.",
        more="Python takes a tuple too. Default: the problem's, or else all readings.",
    )
    D_boundary = _boundary_value(
        label="D known on the boundary",
        hint="Fixes D on the boundary: a formula, or exact for the true values.",
    )
    sigma_boundary = _boundary_value(
        label="σ known on the boundary",
        hint="Fixes σ on the boundary: a formula, or exact for the true values.",
    )
    outliers = Selector(
        "drop",
        label="Outliers",
        among=("drop", "keep"),
        hint="Whether readings far from their neighbours are set aside.",
    )
    max_iterations = Integer(
        label="Iteration limit",
        bounds=(1, 100_000),
        unset="the optimiser's own",
        hint="Stops each step after this many iterations.",
        more="Default: 50, or 400 for cg; 150 and 1,200 for coupled; for joint, 40 at each "
        "resolution.",
    )
    tolerance = Real(
        1e-3,
        label="Tolerance",
        bounds=(1e-12, 0.1),
        expected="a number from 1e-12 to 0.1",
        softbounds=(1e-8, 0.1),
        scale="power",
        hint="Stops once a further step would change the field by less than this fraction.",
        more="Not for joint.",
    )


OPTIONS: dict[str, Any] = {
    name: each for name, each in Options.param.objects().items() if isinstance(each, Setting)
}
_DEFAULTS = {name: each.default for name, each in OPTIONS.items()} | {"method": "two-step"}

if TYPE_CHECKING:
    _Values = Options  # it has the same names
else:
    _FIELDS = [(name, Any, None) for name in OPTIONS]
    _Values = make_dataclass("_Values", _FIELDS, frozen=True, kw_only=True, eq=False)


class Settings(_Values):
    """The checked values of all `Options`, as a record that cannot change and so can be a key.

    Any parameters of a user's method that were given are attributes too.
    """

    def __init__(self, **values: Any) -> None:
        given = without_none({name: parse_option(name, value) for name, value in values.items()})
        own = {name: given.pop(name) for name in [*given] if name not in OPTIONS}
        super().__init__(**_DEFAULTS | given)
        for name in (name for name in own if name not in self.method_used.options):
            owner = next(k for k, each in METHODS.items() if name in each.options)
            raise InputError(
                f"{name} belongs to the method {owner}. Choose that, or remove {name}."
            )
        for name, value in own.items():
            object.__setattr__(self, name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Settings) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(frozenset(vars(self).items()))

    def changed(self, **values: Any) -> "Settings":
        """A copy with these options replaced. None restores an option's default."""
        method = values.get("method", self.method)
        return Settings(**for_method(method, vars(self)) | values)

    @property
    def own(self) -> dict[str, Any]:
        """The values that were given for the parameters of a user's method."""
        return {name: value for name, value in vars(self).items() if name not in OPTIONS}

    @property
    def classical_rules(self) -> dict[str, str]:
        """The weights that the data choose by another rule than auto, each with its rule."""
        values = {name: getattr(self, name) for name in ("alpha1", "alpha2")}
        return {name: value for name, value in values.items() if value in RULES_FOR_ALPHA[1:]}

    @property
    def rules(self) -> dict[str, str]:
        """The weights, mesh sizes and time step that are given as formulas in δ."""
        values = {name: getattr(self, name) for name in CHOSEN_PARAMETERS}
        return {name: value for name, value in values.items() if is_rule(value)}

    @property
    def method_used(self) -> Method:
        """The method that runs, which for two-step depends on `step_two`."""
        return STEP_TWO[self.step_two] if self.method == "two-step" else METHODS[self.method]

    @property
    def method_in_words(self) -> str:
        is_state = self.method_used is STEP_TWO["state"]
        return "two-step (flattest state)" if is_state else self.method

    @property
    def optimizer_used(self) -> Optimizer:
        return OPTIMIZERS[self.optimizer]

    @property
    def penalty_used(self) -> PenaltyKind:
        """The penalty that is named, or else the method's own."""
        return PENALTIES[self.penalty or self.method_used.penalty]

    def penalty_for(self, weight: str) -> PenaltyKind:
        """The penalty that "alpha1" or "alpha2" weighs."""
        has_its_own = weight == "alpha2" and self.penalty_sigma
        return PENALTIES[self.penalty_sigma] if has_its_own else self.penalty_used

    @property
    def own_code(self) -> dict[str, Any]:
        """The method and the penalty by their settings' names, if a user has added them."""
        return {
            name: registry[value]
            for name, registry in EXTENSIBLE.items()
            if registry.is_own(value := getattr(self, name))
        }

    @property
    def region_used(self) -> Region | None:
        return None if self.region is None else Region.parse(self.region)

    def chosen(self) -> dict[str, Any]:
        """The options that differ from their defaults, and the method, which has no fixed one."""
        built_in = {k: v for k, each in OPTIONS.items() if (v := vars(self)[k]) != each.default}
        return built_in | self.own


def all_options() -> dict[str, Any]:
    """Returns the built-in options, and the parameters of all methods that users have added."""
    own = {name: usual for each in METHODS.values() for name, usual in each.options.items()}
    return OPTIONS | {name: Own(name, usual) for name, usual in own.items()} if own else OPTIONS


def for_method(method: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the values without those of the parameters that only other methods have."""
    taken = METHODS[method].options if method in METHODS else {}
    return {name: value for name, value in values.items() if name in OPTIONS or name in taken}


def check_name(name: str, known: Collection[str]) -> None:
    """Refuses a name that is no setting's, and suggests the likeliest that was meant."""
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(known)}."
        raise InputError(f"There is no setting {name[:40]!r}. {remedy}")


def parse_option(name: str, value: Any) -> Any:
    """The checked value of one option, from a number or from text."""
    options = OPTIONS if name in OPTIONS else all_options()
    check_name(name, options)
    return options[name].parse(value)


def format_option(name: str, value: Any) -> str:
    """Text that `parse_option` reads back to the same value."""
    if name in ("h", "H") and not is_rule(value) and 1 / round(1 / value) == value:
        return f"1/{round(1 / value)}"
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def parse_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of these options only, such as a problem's defaults."""
    settings = Settings(**values)
    return {name: getattr(settings, name, None) for name in values}
