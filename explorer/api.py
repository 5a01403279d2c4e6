"""The public functions. All that `explorer.__all__` does not name may change."""

import inspect
import textwrap
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from explorer.export import runs
from explorer.export.formats import (
    FIGURES,
    checked_canvas,
    export,
    export_figure,
    export_readings,
    export_suggestions,
    export_table,
)
from explorer.paper.pair import Measurements, for_users, from_users
from explorer.pipeline import steps
from explorer.pipeline.examples import EXAMPLES
from explorer.pipeline.methods import METHODS, method_from
from explorer.pipeline.plan import OF_THE_DATA, Source, make_plan, problem_of, settings_for
from explorer.pipeline.problem import Problem, load_problem
from explorer.pipeline.questions import OpenModel
from explorer.pipeline.result import Result
from explorer.pipeline.session import Session
from explorer.pipeline.settings import OPTIONS, Settings
from explorer.pipeline.spectra import Spectrum
from explorer.pipeline.store import Store
from explorer.pipeline.studies.models import compared
from explorer.pipeline.studies.rates import rates_of
from explorer.pipeline.suggestions import Suggestions, Wish, suggesting
from explorer.support.errors import InputError
from explorer.support.files import PathLike, Upload, check_writable, inputs_of, write_file
from explorer.support.formatting import with_progress
from explorer.support.process import one_blas_thread
from explorer.support.typed import without_none
from explorer.survey.survey import Survey
from explorer.tikhonov.penalties import PENALTIES, penalty_from
from explorer.tikhonov.problem import Tikhonov

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from explorer.app.explorer import Explorer

Data = Source | Measurements

_STORE = Store()


def _card(result: Result) -> str:
    from explorer.export.report import as_card

    return as_card(result)


# Set here, since the layer that draws lies above that of a result.
Result._repr_html_ = _card  # type: ignore[attr-defined]


def examples() -> dict[str, Problem]:
    """The built-in problems, by name.

    A `Problem` from here has no a priori rules, so the data choose its weights and meshes. Only
    its name brings the rules, which use the true δ.
    """
    return {name: example.problem for name, example in EXAMPLES.items()}


def recover(source: Data, **settings: Any) -> Result:
    """Recovers D and σ. The same call always gives the same result.

    Measured readings get the joint fit, and a simulated pair the paper's two-step method; see
    `method` below. The result's `method` is the one that ran.

    An example's name brings its a priori rules, which set the weights and meshes from the true
    noise level. They hold for penalties of the squared gradient, at the full set of points,
    and not for the joint fit. All else is chosen from the data; the result's `origins` say which
    was which.

    Args:
        source: An example's name, a `Problem`, `Measurements` or a `Survey`.

    Settings:
    """
    source = from_users(source)
    with one_blas_thread():
        work = Session(_STORE, _STORE, warm=False).run(source, settings_for(source, settings))
        return with_progress("Fitting", work)


_HELP = textwrap.TextWrapper(96, " " * 4, " " * 8, break_on_hyphens=False)
recover.__doc__ = inspect.cleandoc(recover.__doc__ or "") + "".join(
    "\n" + _HELP.fill(f"{name}: {each.doc}") for name, each in OPTIONS.items()
)


def simulate(problem: str | Problem, **settings: Any) -> Survey | Measurements:
    """The noisy readings that `recover` would fit, with no truth attached.

    Args:
        problem: An example's name, or a `Problem`.
        settings: Of those of `recover`: `noise`, `seed`, `points`, `region`, `T1`, `T2` and
            `window`.

    Returns:
        A `Survey`, or `Measurements` for the paper's pair. `recover` and `save` take both.
    """
    if problem_of(from_users(problem)) is None:
        raise InputError("These are readings already. Give a Problem or an example's name.")
    for name in (name for name in settings if name in OPTIONS and name not in OF_THE_DATA):
        raise InputError(f"{name} has no effect on readings. Give it to recover instead.")
    with one_blas_thread():
        plan = make_plan(problem, settings_for(problem, settings), _STORE)
    for note in plan.notes:
        warnings.warn(note, stacklevel=2)
    return for_users(plan.data.survey)


def forward_model(survey: Data, **settings: Any) -> OpenModel:
    """The map from the unknowns to the readings, for an optimiser or a sampler of your own.

    It runs a joint fit once, to choose the mesh and the knots. The vector m has no bounds: it holds
    the logarithms of all that must stay positive. It applies no penalty, and none of
    the survey's bounds or priors, so fields need yours.

    Args:
        survey: A `Survey`, or anything else that `recover` takes.
        settings: Those of `recover`, such as `h` and `H`.

    Returns:
        observed: The readings that are fitted, experiment by experiment. Outliers and the sensors
            that give a measured end are not among them.
        std: The noise of each, as the joint fit found it.
        start: A vector m of the best constants on a coarse grid, before any fit.
        predict(m): The model at each reading.
        jacobian(m): Its derivative, as a SciPy `LinearOperator`.
        unpack(m): The fields `D`, `sigma` and `c`, and the `constants` as plain numbers.
    """
    if settings.get("method") not in (None, "joint"):
        raise InputError("The forward model is that of the joint fit. Remove method.")
    result = recover(survey, **settings | {"method": "joint"})
    with one_blas_thread():
        return OpenModel(result.approximation)


def diffusion_step(source: Data, **settings: Any) -> Tikhonov:
    """The paper's step one, as a `Tikhonov` problem for q = D·u1². Its solutions have `D` too.

    Args:
        source: As for `recover`, with the paper's pair of observations.
        settings: Those of `recover`. The problem's `solve` takes an `alpha1` from here as its
            default. An example's rule sets h, and its α1 is the problem's `alpha`.
    """
    with one_blas_thread():
        return steps.diffusion_step(from_users(source), settings, _STORE)


def potential_step(source: Data, D: Any, **settings: Any) -> Tikhonov:
    """The paper's step two, as a `Tikhonov` problem for σ.

    Args:
        source: As for `diffusion_step`.
        D: A field, a number, a formula or a function. "exact" takes a problem's true D.
        settings: Those of `recover`, such as `H`, `alpha2`, `penalty_sigma` and `step_two`.
    """
    with one_blas_thread():
        return steps.potential_step(from_users(source), D, settings, _STORE)


def spectrum(result: Result, of: str = "D") -> Spectrum:
    """One step of a two-step recovery, linearised at its answer, as a `Spectrum`.

    Args:
        result: From `recover`, by the two-step method.
        of: "D" for step one, or "sigma" for step two.
    """
    if not isinstance(result, Result):
        raise InputError(f"spectrum takes a Result, not a {type(result).__name__}. Recover first.")
    with one_blas_thread():
        return Spectrum(result, of)


def add_penalty(
    name: str, density: Callable[[Any, Any], Any], *, keeps_edges: bool = False
) -> None:
    """Adds the penalty ∫ψ(∇m, x), which `recover`, `study` and `explore` then take by its name.

    m is q = D·u1² or σ for the two-step method, and log D or σ for the joint fit.

    Args:
        name: Lower-case letters, digits, - and _. Adding it again replaces it.
        density: ψ, as a function of the slopes and the points, each with one per row. It returns
            a number for each, is least at slope 0, and needs no derivatives.
        keeps_edges: Whether it grows as the slope's length, and not as the square of that. The
            automatic α relies on this.
    """
    PENALTIES.add(name, penalty_from(_checked(density, "density"), bool(keeps_edges)))


def add_method(name: str, function: Callable[..., Any]) -> None:
    """Adds a method, which `recover`, `study` and `explore` then take by its name.

    Its results have errors, residuals and verdicts as ours do, but no bands and no constants.

    Args:
        name: Lower-case letters, digits, - and _. Adding it again replaces it.
        function: It gets the `Survey` or `Measurements`, and those of `alpha1`, `alpha2`, `h` and
            `H` that it names with a default. Any further argument whose default is a number, a
            truth or text becomes a setting too, unless there is one of that name. It returns the
            coefficients that are sought: as a dictionary of fields, numbers, formulas, functions or
            arrays, or as a draw or a result.
    """
    METHODS.add(name, method_from(_checked(function, "function"), [*OPTIONS, *dir(Settings)]))


def _checked(function: Any, name: str) -> Callable[..., Any]:
    if not callable(function):
        raise InputError(f"{name} is a {type(function).__name__}. Give a Python function.")
    return function


def compare(results: "Sequence[Result] | Mapping[str, Result]") -> "pd.DataFrame":
    """Weighs joint fits of the same readings, such as with and without a layer, by their evidence.

    Args:
        results: A list, or a dictionary by name.

    Returns:
        A DataFrame with a row for each: `rms`, `log_evidence` relative to the best, the `weight`
        that it has if one of them is right, and the constants.
    """
    with one_blas_thread():
        return compared(results)


def suggest(
    result: Result,
    what: str = "sensor",
    *,
    count: int = 3,
    target: str = "both",
    within: Any = None,
) -> Suggestions:
    """Says where to measure next, from the joint fit's posterior. It uses no truth.

    Args:
        result: From `recover`. Unless it is a fresh joint fit, one is run first.
        what: "sensor", which is read in every experiment as the others are; or "source", a
            further experiment with the well or the source in another place.
        count: How many, from 1 to 100. Each is the best beside those before it.
        target: Whose uncertainty is to fall: "D", "sigma", "c", or "both" of D and σ.
        within: A box (x0, x1, y0, y1) or "boundary", if only there can be measured.

    Returns:
        The suggestions, which `plot` and `save` take too.
    """
    if not isinstance(result, Result):
        raise InputError(f"suggest takes a Result, not a {type(result).__name__}. Recover first.")
    wish = Wish.parse(what, target, count, within)
    with one_blas_thread():
        return with_progress("Comparing places", suggesting(result, wish, Session(_STORE, _STORE)))


def plot(result: "Result | Suggestions | pd.DataFrame", name: str | None = None) -> Any:
    """A HoloViews object, which can be restyled and combined. Axes over the domain are linked.

    Args:
        result: A `Result`; `Suggestions`, for the map behind them; or a table from `study` or
            `rates`, for its errors on logarithmic axes with the fitted and the proven slopes.
        name: "D", "sigma", "true-D", "true-sigma", "error-D", "error-sigma", "errors" or
            "positivity" for that plot alone, or a topic's name such as "iterates". A study has the
            first two. Default: D and σ with their errors or residuals, and a survey's readings.
    """
    import holoviews as hv

    from explorer.plots.interactive import layout

    drawn = layout(*_plots(result, name))
    return drawn if name or isinstance(drawn, hv.Layout) else hv.Layout([drawn])


def _plots(subject: Any, panels: Any) -> Any:
    from explorer.plots.panels import plots_of

    with one_blas_thread():
        return plots_of(subject, panels, Session(_STORE, _STORE))


def figure(
    result: "Result | Suggestions | pd.DataFrame",
    *,
    panels: Sequence[str] | None = None,
    size: Sequence[float] | None = None,
    dpi: float | None = None,
) -> "Figure":
    """What `plot` draws, as a Matplotlib figure.

    Args:
        result: As for `plot`.
        panels: Some of the names that `plot` takes, in the order in which to draw them.
        size: The width and the height, in inches.
        dpi: Dots per inch.
    """
    from explorer.plots.static import figure_of

    size, dpi = checked_canvas(size, dpi)
    plots, columns = _plots(result, panels)
    return figure_of(plots, columns, size, dpi or 100)


def save(
    result: "Result | Suggestions | Survey | Measurements | pd.DataFrame",
    path: PathLike,
    *,
    panels: Sequence[str] | None = None,
    size: Sequence[float] | None = None,
    dpi: float | None = None,
    columns: Sequence[str] | None = None,
    layout: str | None = None,
) -> None:
    """Writes what the ending of `path` asks for, in one step or not at all.

    It refuses to replace any file that `result` was made from.

    Args:
        result: A `Result`, as .csv, .npz, .vtu, .nc, .tif, .png, .svg, .pdf, .html, .run, .toml or
            .py. Or `Suggestions`: their table as .csv, their map as .png, .svg or .pdf, or the
            problem with them as .toml. Or a `Survey` as .toml, or `Measurements` as .csv. Or a
            DataFrame as .csv or as .tex, for LaTeX with booktabs; a study or its rates also as a
            figure.
        path: The file. Its folder must exist.
        panels, size, dpi: Of a figure, as for `figure`. A PNG has 300 dots per inch by default.
        columns: Of a table, those to write. Default: all, but for a study in LaTeX only what
            varies and the errors.
        layout: Of a table in LaTeX: "rows", or "paper" for the swept values across, which is the
            default for a table of rates.
    """
    result = from_users(result)
    suffix = Path(path).suffix.lower()
    is_figure = suffix in FIGURES and not isinstance(result, Survey)
    is_table = hasattr(result, "to_latex") and not is_figure
    wishes = {"panels": panels, "size": size, "dpi": dpi} if not is_figure else {}
    wishes |= {"columns": columns} if not is_table else {}
    wishes |= {"layout": layout} if not (is_table and suffix == ".tex") else {}
    for name in without_none(wishes):
        raise InputError(f"{name} has no effect on {path}. Remove it.")
    if is_figure:
        check_writable(path)
        content = export_figure(lambda: _plots(result, panels), suffix, size, dpi)
    elif is_table:
        content = export_table(result, path, columns, layout)
    elif isinstance(result, Survey):
        content = export_readings(result, path)
    elif isinstance(result, Result):
        content = export(result, path)
    elif isinstance(result, Suggestions):
        content = export_suggestions(result, path)
    else:
        raise InputError(f"A {type(result).__name__} cannot be saved. Give a result or a table.")
    source = result.result if isinstance(result, Suggestions) else result
    source = source.observed if isinstance(source, Result) else source
    write_file(path, content, inputs_of(source) if isinstance(source, Survey) else frozenset())


def load_run(path: PathLike) -> Result:
    """Reopens a file that `save` wrote with the ending .run."""
    return runs.load_run(path, _STORE)


def problem_from_toml(text: str) -> Problem:
    """Like `load_problem`, for the text of a problem file that names no other file."""
    return load_problem(Upload("problem.toml", text.encode()))


def study(
    source: Data,
    *,
    executor: Executor | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    journal: PathLike | None = None,
    progress: bool = False,
    **settings: Any,
) -> "pd.DataFrame":
    """Runs every combination of the settings that are lists, and returns one row per run.

    Args:
        source: As for `recover`.
        executor: Any `concurrent.futures` executor, on which to run.
        scheduler: Or the address of a Dask cluster whose workers have this package. It needs the
            extra `dask`.
        workers: Or the number of local processes. Default: one per core.
        journal: A file that notes each finished run. A repeated call skips those.
        progress: Whether to show a progress bar.
        settings: Those of `recover`, each as one value or a list. If an example's rule cannot set
            α for one of several penalties, the data choose it for all.
    """
    from explorer.pipeline.studies.executors import Workers
    from explorer.pipeline.studies.sweep import Journal, as_table, combinations, run_cases, swept_in

    source = from_users(source)
    cases = combinations(source, settings)
    with Workers(executor, scheduler, workers) as pool:
        record = None if journal is None else Journal(journal, source)
        table = as_table(run_cases(source, cases, pool, record, progress))
    table.attrs["swept"] = swept_in(settings, cases)
    return table


def rates(table: "pd.DataFrame", over: str | None = None) -> "pd.DataFrame":
    """The orders of convergence in a study over one quantity, such as the noise.

    Args:
        table: From `study`. If it also sweeps names, such as methods, penalties or rules, each gets
            its own rows.
        over: The quantity, if several numbers are swept.

    Returns:
        A DataFrame with a row for each value. It has the medians `error_D` and `error_sigma` over
        the seeds, and `rate_D` and `rate_sigma`, which are the slopes from the row before on
        logarithmic axes. `plot` and `save` take it too.
    """
    return rates_of(table, over)


def explore(source: Data | None = None, **settings: Any) -> "Explorer":
    """The app as a Param object, for a notebook, a Panel layout or a script.

    It starts as `recover` would. A notebook or a layout shows it as the whole page.

    Returns:
        example, source: Parameters that say what is open.
        noise, alpha1, h, ...: A parameter for each setting of `recover`. Setting one moves its
            widget and reruns the recovery; `param.update` sets several for one solve.
        result: A read-only parameter. It is None while it would be out of date.
        wait(): The result for the present parameters, once it is there.
        view(name, *options): What `plot` draws under that name, as a live Panel object.
    """
    from explorer.app.explorer import explorer_for

    return explorer_for(None if source is None else from_users(source), settings)
