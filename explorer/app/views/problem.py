"""An own problem: formulas, files, and bumps that are dragged with the mouse."""

from dataclasses import replace
from functools import partial
from typing import Any

from explorer.app.figures import PlotGrid
from explorer.app.kit import Kit
from explorer.app.state import TabState
from explorer.app.transfer import PROBLEM, Errands
from explorer.app.views.base import OF_THE_PLOTS, View
from explorer.app.views.tools import BumpEditor, base_of, bumps_of, with_base
from explorer.fem.domains import Domain, Unbounded
from explorer.fem.fields.coerce import SHAPES, as_domain, as_field
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import settings_for
from explorer.pipeline.problem import FIELD_NAMES, Problem, load_problem
from explorer.plots.spec import PAIR_SYMBOLS
from explorer.plots.standard import truth_and_recovery
from explorer.readers.grids.files import read_raster
from explorer.readers.meshes import read_mesh
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.formatting import counted

_FROM_FILE = "(from a file)"
_LABELS = {
    "sigma": "σ",
    "g": "g, on the boundary",
    "u0": "u at t = 0",
    "f": "f(x, t)",
    "domain": "Domain",
}
_USES = {
    "problem file (.toml)": "problem",
    "D, from an image or a grid": "D",
    "σ, from an image or a grid": "sigma",
    "mesh, as the domain": "domain",
}
# The boxes that say how a grid or an image is read, each with its label and what holds without it.
_HINTS = {
    "range": ("Rescale to", "low, high"),
    "nodata": ("Missing value", "none"),
    "layer": ("Layer", "the first"),
    "shape": ("Shape", "rows, columns"),
    "colormap": ("Colormap", "detected"),
}
_IN_TIME = {"f1": None, "f2": None, "f": "where(t < 2, 1, 10)", "u0": "1"}
_STEADY = {"f1": "1", "f2": "10", "f": None, "u0": None}


class ProblemView(View):
    """A box for each formula of a problem, beside its true and recovered coefficients."""

    watched = (*OF_THE_PLOTS, "source", "inbox")

    def __init__(self, state: TabState, kit: Kit) -> None:
        super().__init__(state, kit)
        self._errands = Errands(state, kit)
        self._problem: Problem = EXAMPLES["bumps-2d"].problem
        self._shown_problem: Problem | None = None
        self._upload: Upload | None = None
        self._refused: dict[Any, object] = {}  # by box: the field that it was to replace
        self._inputs = {
            name: kit.watch(kit.text_input(_LABELS.get(name, name)), self._typed)
            for name in (*FIELD_NAMES, "domain")
        }
        for name, widget in self._inputs.items():
            widget.css_classes = [f"field-{name}"]
        self._kind = kit.select("Kind", {"steady": True, "in time": False})
        kit.watch(self._kind, lambda steady: self._edit(**(_STEADY if steady else _IN_TIME)))
        self._use = kit.watch(kit.select("Load a file as", _USES), self._load)

        self._hints = {
            name: kit.watch(kit.text_input(label, placeholder=unset), self._load)
            for name, (label, unset) in _HINTS.items()
        }
        self._bumps = BumpEditor(state, kit)
        self._grid = PlotGrid(state, kit, decorate=self._bumps.handles.attach)
        inputs = self._inputs
        hints = [*self._hints.values()]
        self._grid_options = kit.column(
            "ce-fit ce-stack", kit.pair(*hints[:2]), kit.pair(*hints[2:])
        )
        self._grid_options.visible = False
        form = kit.column(
            "ce-card ce-form",
            kit.heading("Type a formula and press Enter"),
            inputs["D"],
            inputs["sigma"],
            kit.pair(inputs["f1"], inputs["f2"], inputs["f"], inputs["u0"]),
            kit.pair(inputs["g"], self._kind),
            inputs["domain"],
            kit.help("The two ends of each axis, as in 0,2,0,1; or disc, or l-shape."),
            self._errands.layout,
            self._use,
            self._grid_options,
            self._errands.dropper("drop-problem", PROBLEM),
        )
        self._begin = kit.button("Start from this problem", self._edit, primary=True)
        right = kit.column("ce-fill ce-stack", self._begin, self._bumps.layout, self._grid.pane)
        self.layout = kit.column("ce-fill ce-split", form, right)

    def refresh(self) -> None:
        state = self.state
        self._problem = state.editable or self._problem
        if files := state.take_inbox(PROBLEM):
            self._uploaded(files[-1])
        if self._problem is not self._shown_problem and not state.is_dragging:
            self._shown_problem = self._problem
            self._fill_form()
        self._grid_options.visible = self._use.value in PAIR_SYMBOLS
        result = state.result
        self._begin.visible = state.problem is None
        plots = []
        if result is not None and result.problem is not None:
            canvas = state.canvas(result.domain)
            for name in PAIR_SYMBOLS:
                plots += truth_and_recovery(name, canvas, result, result.fields)
        self._grid.show(plots, 2, result and state.origin_of())
        self._bumps.refresh()

    def _fill_form(self) -> None:
        """Writes the problem's formulas into the boxes."""
        with self.kit.showing():
            for name, widget in self._inputs.items():
                value = getattr(self._problem, name)
                label = _LABELS.get(name, name)
                if count := len(bumps_of(value)):
                    label += f", plus {counted(count, 'bump')}"
                if getattr(value, "strokes", ()):
                    label += ", painted over"
                widget.param.update(label=label, visible=value is not None)
                # What was typed and refused stays, for as long as its field does.
                if widget not in self._refused or self._refused[widget] is not value:
                    widget.value = _text_of(value)
            # A survey's experiments have their own conditions, which its file edits.
            self._kind.visible = self._inputs["g"].visible = not self._problem.experiment
            self._kind.value = self._problem.steady

    def _typed(self, _: str) -> None:
        """Reads the whole form, so that a change of dimension can be made in any order."""
        try:
            texts = {
                name: widget.value
                for name, widget in self._inputs.items()
                if widget.visible and widget.value != _text_of(getattr(self._problem, name))
            }
            changes: dict[str, Any] = {}
            if "domain" in texts:  # only experiments with wells can do without a boundary
                changes["domain"] = as_domain(texts.pop("domain"), bool(self._problem.experiment))
            for name, text in texts.items():
                field = as_field(text, name, changes.get("domain", self._problem.domain))
                old = getattr(self._problem, name)
                is_ours = any(old is each.bumps.get(name) for each in EXAMPLES.values())
                changes[name] = field if is_ours else with_base(old, field)
        except InputError as error:
            self._refused = {box: getattr(self._problem, k) for k, box in self._inputs.items()}
            self._errands.say(str(error), bad=True)
        else:
            self._refused = {}
            self._edit(**changes)

    def _edit(self, **changes: Any) -> None:
        """Loads the problem with these changes. A new domain or kind starts from fresh settings."""
        state = self.state
        if "domain" in changes:
            changes["reference_h"] = None
            if changes["domain"].dimension != self._problem.domain.dimension:
                for name in PAIR_SYMBOLS:  # its bumps have no place there
                    changes[name] = base_of(changes.get(name, getattr(self._problem, name)))
        try:
            problem = replace(self._problem, name="own problem", **changes)
        except InputError as error:
            self._errands.say(str(error), bad=True)
            return
        self._errands.say("")
        names = ("noise", "seed", "method", "penalty", "penalty_sigma") if state.problem else ()
        kept = {name: getattr(state.settings, name) for name in names}
        same_setting = state.editable is self._problem and not changes.keys() & {"domain", "f"}
        state.param.update(challenge=None, lesson=None)
        if same_setting:
            state.edit(problem)
        else:
            state.load(problem, settings_for(problem, kept))

    def _uploaded(self, file: Upload) -> None:
        """Loads a dropped file as what its ending says, or else as what was chosen."""
        self._upload = file
        chosen = "D" if self._use.value == "problem" else self._use.value
        with self.kit.showing():
            self._use.value = {".toml": "problem", ".msh": "domain"}.get(file.suffix, chosen)
        self._load()

    def _load(self, _: Any = None) -> None:
        """Reads the last dropped file again, as a problem, a domain or a coefficient."""
        file = self._upload
        use = self._use.value
        domain = self._problem.domain
        self._grid_options.visible = use in PAIR_SYMBOLS
        if file is None:
            return
        if use == "problem":
            self._errands.run(partial(load_problem, file), self.open)
        elif use == "domain":
            self._errands.run(partial(read_mesh, file), lambda mesh: self._edit(domain=mesh))
        else:
            hints = {name: each.value.strip() for name, each in self._hints.items()}
            read = partial(_read_the_grid, file, domain, use, hints)
            self._errands.run(read, lambda raster: self._edit(**{use: raster}))


def _read_the_grid(file: Upload, domain: Domain, name: str, hints: dict[str, str]) -> Any:
    """Reads that coefficient from an image or a grid, as the texts of the boxes say."""
    missing = _numbers(hints["nodata"], 1, "The missing value")
    return read_raster(
        file,
        domain,
        value_range=_numbers(hints["range"], 2, "The range"),
        nodata=missing[0] if missing else None,
        coefficient=name,
        layer=hints["layer"] or None,
        shape=_numbers(hints["shape"], 2, "The shape"),
        colormap=hints["colormap"] or None,
    )


def _numbers(text: str, count: int, name: str) -> list[float] | None:
    """Reads exactly `count` numbers from the text, or None if it is empty."""
    try:
        numbers = [float(part) for part in text.strip("[] ").replace(",", " ").split()]
    except ValueError:
        numbers = [0.0] * (count + 1)
    if len(numbers) not in (0, count):
        raise InputError(f"{name} is {text[:40]!r}. Give {counted(count, 'number')}, or nothing.")
    return numbers or None


def _text_of(value: Any) -> str:
    """Returns what the box of a field or of the domain shows."""
    if not isinstance(value, Domain):
        field = base_of(value)
        return "" if field is None else field.text if isinstance(field, Formula) else _FROM_FILE
    if isinstance(value, Unbounded):
        return ",".join(f"{end:.12g}" for end in value.ends)
    if not value.bounded:
        return "plane"
    shape = next((name for name, kind in SHAPES.items() if type(value) is kind), None)
    axes = zip(value.lower, value.upper, strict=True)
    ends = ",".join(f"{end:.12g}" for axis in axes for end in axis)
    return _FROM_FILE if shape is None else f"{shape} {ends}".removeprefix("box ")
