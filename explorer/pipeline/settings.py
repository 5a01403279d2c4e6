"""Every option of a recovery, declared once for the API, the command line, the URL and files."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from explorer.pipeline.methods import METHODS, STEP_TWO
from explorer.support import limits
from explorer.support.errors import InputError
from explorer.support.records import Registry
from explorer.support.typed import (
    MESH_SIZE,
    NOT_NEGATIVE,
    POSITIVE,
    OptionKind,
    choice_of,
    expected_of,
    number_between,
    parse_value,
    real,
    whole_number,
)
from explorer.survey.regions import REGION_FORM, Region
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Method
from explorer.tikhonov.optimizers import OPTIMIZERS, Optimizer
from explorer.tikhonov.penalties import PENALTIES, PenaltyKind

EXTENSIBLE: dict[str, Registry[Any]] = {"method": METHODS, "penalty": PENALTIES}
ON_THE_BOUNDARY = {"D_boundary": "D", "sigma_boundary": "sigma"}  # with what each fixes there
TUNING_THE_SCHEME = (*CHOSEN_PARAMETERS, "order", "step_two", "optimizer", "tolerance")


def _weight(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    return POSITIVE.parse(value)


def _text(value: Any) -> str:
    text = value.strip() if isinstance(value, str) else repr(real(value))
    if not 0 < len(text) <= limits.FORMULA_CHARACTERS:
        raise ValueError
    return text


_WEIGHT = OptionKind("a positive number or auto", _weight)

_BOUNDARY_VALUE = OptionKind("exact, a number or a formula", _text)


def _option(label: str, kind: OptionKind, help: str, default: Any = None, more: str = "") -> Any:
    """Declares one option as a field of `Settings`.

    `help` fits under a control. `more` follows it in the reference, and says what None means.
    """
    metadata = {"label": label, "kind": kind, "help": help, "more": more}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of one recovery. None leaves the choice to the example's rule or the data."""

    noise: float | None = _option(
        "Noise δ",
        number_between(0, 1, "a number from 0 to 1, such as 0.01 for 1 %"),
        "The noise's deviation, over max|u|.",
        more="For problems with a truth. Default: the problem's, or else 1e-3.",
    )
    seed: int = _option(
        "Seed",
        whole_number(0, 2**32 - 1),
        "Draws other noise of the same size.",
        0,
    )
    points: int | None = _option(
        "Scattered points",
        whole_number(10, limits.TABLE_ROWS),
        "Measure at this many random points, not at every fine node.",
        more="For a simulated pair only.",
    )
    method: str = _option(
        "Method",
        choice_of(METHODS),
        "D first and then σ, both in turns, or both at once.",
        "two-step",
        more="Default: joint. The paper's pair gets two-step if it is simulated, or if you set "
        f"any of {', '.join(TUNING_THE_SCHEME)}. Only joint takes other surveys, or two snapshots.",
    )
    step_two: str = _option(
        "Step two",
        choice_of(STEP_TWO),
        "Fits σ to the difference of the two states, as the paper does, or to their flattest mix.",
        "difference",
        more="For two-step only. With state, no rule sets α2.",
    )
    optimizer: str = _option(
        "Optimiser",
        choice_of(OPTIMIZERS),
        "Gauss-Newton is fast; the paper uses conjugate gradients.",
        "gauss-newton",
        more="Not for joint.",
    )
    penalty: str | None = _option(
        "Penalty",
        choice_of(PENALTIES),
        "What counts as rough. Total variation keeps sharp edges.",
        more="Default: gradient, or curvature for joint.",
    )
    alpha1: float | str | None = _option(
        "α1",
        _WEIGHT,
        "Smooths D. Too small fits the noise.",
        more="It is in your units. Default: the example's rule, or else from the data.",
    )
    alpha2: float | str | None = _option(
        "α2",
        _WEIGHT,
        "Smooths σ. Too large makes it flat.",
        more="It is in your units. Default: the example's rule, or else from the data.",
    )
    h: float | None = _option(
        "h",
        MESH_SIZE,
        "Mesh for D. Coarse averages noise.",
        more="It is a share of the longest side. For joint it is the mesh of u. Default: the "
        "example's rule, or else from the data.",
    )
    H: float | None = _option(
        "H",
        MESH_SIZE,
        "Mesh size for σ, independent of h.",
        more="For joint it is the spacing of both fields' knots. Default: the example's "
        "rule, or else from the data.",
    )
    tau: float | None = _option(
        "τ",
        POSITIVE,
        "Step of ∂u/∂t. Short amplifies noise.",
        more="It is rounded to the frames, and not for joint. Default: the example's rule, "
        "or else from the data.",
    )
    order: int = _option(
        "Difference order k",
        number_between(1, 3, "1, 2 or 3", whole=True),
        "Order of the backward difference in time.",
        1,
        more="Not for joint.",
    )
    T1: float | None = _option(
        "T1", POSITIVE, "End of the first window, or its snapshot.", more="Default: the problem's."
    )
    T2: float | None = _option(
        "T2", POSITIVE, "Likewise for the second.", more="Default: the problem's."
    )
    window: float | None = _option(
        "Window θ",
        NOT_NEGATIVE,
        "Length of each time window. 0 leaves two snapshots, for the joint fit.",
        more="Default: the problem's.",
    )
    region: str | None = _option(
        "Observed region",
        OptionKind(REGION_FORM, lambda value: str(Region.parse(value))),
        "Uses only the readings inside this box: x0,x1,y0,y1.",
        more="Python takes a tuple too. Default: the problem's, or else all readings.",
    )
    D_boundary: str | None = _option(
        "D known on the boundary",
        _BOUNDARY_VALUE,
        "Fixes D on the boundary: a formula, or exact for the true values.",
        more="Default: unknown.",
    )
    sigma_boundary: str | None = _option(
        "σ known on the boundary",
        _BOUNDARY_VALUE,
        "Fixes σ on the boundary: a formula, or exact for the true values.",
        more="Default: unknown.",
    )
    outliers: str = _option(
        "Outliers",
        choice_of(("drop", "keep")),
        "Whether readings far from their neighbours are set aside.",
        "drop",
    )
    max_iterations: int | None = _option(
        "Iteration limit",
        whole_number(1, 100_000),
        "Stops each step after this many iterations.",
        more="Default: 50, or 400 for cg; 150 and 1,200 for coupled; for joint, 40 at each "
        "resolution.",
    )
    tolerance: float = _option(
        "Tolerance",
        number_between(1e-12, 0.1, "a number from 1e-12 to 0.1"),
        "Stops once a further step would change the field by less than this fraction.",
        1e-3,
        more="Not for joint.",
    )

    def __post_init__(self) -> None:
        for name, option in OPTIONS.items():
            value = getattr(self, name)
            parsed = option.default if value is None else parse_option(name, value)
            object.__setattr__(self, name, parsed)

    @classmethod
    def from_mapping(cls, values: Mapping[str, Any]) -> "Settings":
        """Settings from names and values, with an error that suggests a name for a mistyped one."""
        return cls().changed(**values)

    def changed(self, **values: Any) -> "Settings":
        """A copy with these options replaced. None restores an option's default."""
        for name in values:
            _check_name(name)
        return replace(self, **values)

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
        values = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in values.items() if value != fixed_default(name)}


OPTIONS = {option.name: option for option in fields(Settings)}


def fixed_default(name: str) -> Any:
    """An option's default, or None where the source or the data decide."""
    return None if name == "method" else OPTIONS[name].default


def describe_option(name: str) -> str:
    """Describes an option in full sentences, for `help` and the reference."""
    option = OPTIONS[name]
    value = fixed_default(name)
    default = "" if value is None else f"Default: {format_option(name, value)}."
    accepted = f"Give {expected_of(option.metadata['kind'])}."
    sentences = option.metadata["help"], accepted, default, option.metadata["more"]
    return " ".join(filter(None, sentences))


def _check_name(name: str) -> None:
    if name not in OPTIONS:
        close = difflib.get_close_matches(name, OPTIONS, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(OPTIONS)}."
        raise InputError(f"There is no setting {name[:40]!r}. {remedy}")


def parse_option(name: str, value: Any) -> Any:
    """The checked value of one option, from a number or from text."""
    _check_name(name)
    return parse_value(name, OPTIONS[name].metadata["kind"], value)


def format_option(name: str, value: Any) -> str:
    """Text that `parse_option` reads back to the same value."""
    if name in ("h", "H") and 1 / round(1 / value) == value:
        return f"1/{round(1 / value)}"
    return f"{value:g}" if isinstance(value, float) and float(f"{value:g}") == value else str(value)


def parse_options(values: Mapping[str, Any]) -> dict[str, Any]:
    """The checked values of these options only, such as a problem's defaults."""
    settings = Settings.from_mapping(values)
    return {name: getattr(settings, name) for name in values}
