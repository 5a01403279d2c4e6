"""An own problem: formulas, files, and bumps that are dragged with the mouse."""

from dataclasses import replace
from functools import partial
from typing import Any

from explorer.app.grid import PlotGrid
from explorer.app.kit import Kit, heading
from explorer.app.state import TabState
from explorer.app.transfer import PROBLEM, Errands
from explorer.app.views.base import View
from explorer.app.views.tools import BumpEditor, base_of, bumps_of, with_base
from explorer.fem.domains import Domain, Unbounded
from explorer.fem.fields.coerce import SHAPES, as_domain, as_field
from explorer.fem.fields.formulas import Formula
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.plan import settings_for
from explorer.plots.overview import truth_and_recovery
from explorer.plots.spec import PAIR_SYMBOLS
from explorer.readers.grids.files import read_raster
from explorer.readers.meshes import read_mesh
from explorer.readers.problems import load_problem
from explorer.support.errors import InputError
from explorer.support.files import Upload
from explorer.support.formatting import counted
from explorer.survey.problem import FIELD_NAMES, Problem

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
_HINTS = {
    "layer": ("Layer", "the first"),
    "shape": ("Shape", "rows, columns"),
    "colormap": ("Colormap", "detected"),
}
_IN_TIME = {"f1": None, "f2": None, "f": "where(t < 2, 1, 10)", "u0": "1"}
_STEADY = {"f1": "1", "f2": "10", "f": None, "u0": None}


class ProblemView(View):
    watched = ("source", "inbox", "result", "current", "keeps_up", "cut", "dark", "large")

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
        self._kind = kit.watch(
            kit.select("Kind", {"steady": True, "in time": False}), self._switch_kind
        )
        self._use = kit.watch(kit.select("Load a file as", _USES), self._load)
        self._range = kit.watch(kit.text_input("Rescale to", placeholder="low, high"), self._load)
        self._nodata = kit.watch(kit.text_input("Missing value", placeholder="none"), self._load)
        self._hints = {
            name: kit.watch(kit.text_input(label, placeholder=unset), self._load)
            for name, (label, unset) in _HINTS.items()
        }
        self._bumps = BumpEditor(state, kit)
        self._grid = PlotGrid(state, kit, decorate=self._bumps.handles.attach)
        inputs = self._inputs
        self._grid_options = kit.column(
            "ce-fit ce-stack",
            kit.row("ce-pair", self._range, self._nodata),
            kit.row("ce-pair", *self._hints.values()),
        )
        self._grid_options.visible = False
        form = kit.column(
            "ce-card ce-form",
            kit.html(heading("Type a formula and press Enter")),
            inputs["D"],
            inputs["sigma"],
            kit.row("ce-pair", inputs["f1"], inputs["f2"], inputs["f"], inputs["u0"]),
            kit.row("ce-pair", inputs["g"], self._kind),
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
            self._uploaded(files)
        if self._problem is not self._shown_problem and not state.is_dragging:
            self._shown_problem = self._problem
            self._fill_form()
        self._grid_options.visible = self._use.value in PAIR_SYMBOLS
        self._grid.mark_stale(state.is_stale)
        result = state.result
        self._begin.visible = state.problem is None
        plots = []
        if result is not None and result.problem is not None:
            canvas = state.canvas(result.domain)
            plots = [
                p
                for k in PAIR_SYMBOLS
                for p in truth_and_recovery(k, canvas, result, result.fields)
            ]
        self._grid.show(plots, 2)
        self._bumps.refresh()

    def _fill_form(self) -> None:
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
            is_survey = bool(self._problem.experiment)
            changes: dict[str, Any] = (
                {"domain": as_domain(texts.pop("domain"), is_survey)} if "domain" in texts else {}
            )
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

    def _switch_kind(self, steady: bool) -> None:
        self._edit(**(_STEADY if steady else _IN_TIME))

    def _edit(self, **changes: Any) -> None:
        state = self.state
        if "domain" in changes:
            changes["reference_h"] = None
            if changes["domain"].dimension != self._problem.domain.dimension:
                changes |= {
                    k: base_of(changes.get(k, getattr(self._problem, k))) for k in PAIR_SYMBOLS
                }
        try:
            problem = replace(self._problem, name="own problem", **changes)
        except InputError as error:
            self._errands.say(str(error), bad=True)
            return
        self._errands.say("")
        names = ("noise", "seed", "method", "penalty") if state.problem else ()
        kept = {name: getattr(state.settings, name) for name in names}
        same_setting = (
            state.editable is self._problem and "domain" not in changes and "f" not in changes
        )
        state.param.update(challenge=None, lesson=None)
        settings = state.settings if same_setting else settings_for(problem, kept)
        state.load(problem, settings, is_edit=same_setting)

    def _uploaded(self, files: list[Upload]) -> None:
        self._upload = files[-1] if files else None
        evident = {".toml": "problem", ".msh": "domain"}.get(
            self._upload.suffix if self._upload else ""
        )
        with self.kit.showing():
            self._use.value = evident or (
                "D" if self._use.value == "problem" and files else self._use.value
            )
        self._load()

    def _open(self, problem: Problem) -> None:
        self.state.open(problem)
        self.state.view = "recovery"

    def _load(self, _: Any = None) -> None:
        file, use, domain = self._upload, self._use.value, self._problem.domain
        self._grid_options.visible = use in PAIR_SYMBOLS
        if file is None:
            return
        if use == "problem":
            self._errands.run(partial(load_problem, file), self._open)
        elif use == "domain":
            self._errands.run(partial(read_mesh, file), lambda mesh: self._edit(domain=mesh))
        else:
            ends, nodata = self._range.value, self._nodata.value
            hints = {name: each.value.strip() or None for name, each in self._hints.items()}

            def read() -> Any:
                missing = _numbers(nodata, 1, "The missing value")
                return read_raster(
                    file,
                    domain,
                    value_range=_numbers(ends, 2, "The range"),
                    nodata=missing[0] if missing else None,
                    coefficient=use,
                    layer=hints["layer"],
                    shape=_numbers(hints["shape"] or "", 2, "The shape"),
                    colormap=hints["colormap"],
                )

            self._errands.run(read, lambda raster: self._edit(**{use: raster}))


def _numbers(text: str, count: int, name: str) -> list[float] | None:
    try:
        numbers = [float(part) for part in text.strip("[] ").replace(",", " ").split()]
    except ValueError:
        numbers = [0.0] * (count + 1)
    if len(numbers) not in (0, count):
        raise InputError(f"{name} is {text[:40]!r}. Give {counted(count, 'number')}, or nothing.")
    return numbers or None


def _text_of(value: Any) -> str:
    if isinstance(value, Domain):
        shape = next((name for name, kind in SHAPES.items() if type(value) is kind), None)
        ends = ",".join(
            f"{end:.12g}" for pair in zip(value.lower, value.upper, strict=True) for end in pair
        )
        if isinstance(value, Unbounded):
            return ",".join(f"{end:.12g}" for end in value.ends)
        if not value.bounded:
            return "plane"
        return _FROM_FILE if shape is None else f"{shape} {ends}".removeprefix("box ")
    field = base_of(value)
    return "" if field is None else field.text if isinstance(field, Formula) else _FROM_FILE
