"""From a recovery to its verdicts, and the further fits that those need.

The yardstick of every verdict is an automatic joint fit of the same data. That fit is then doubted
in turn: with total variation, with each likely suspect, and with an assumption dropped.
"""

from collections.abc import Generator, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from explorer.fem.functions import DiscreteField
from explorer.forward.meshing import is_radial
from explorer.forward.parameters import Key
from explorer.joint.fit import Fit
from explorer.joint.thresholds import DECISIVE, MODEST_UNKNOWNS
from explorer.paper.meshed_pair import contrast_warnings
from explorer.pipeline import joint_method
from explorer.pipeline.plan import Plan, is_exact, known_boundaries, request_for, screened
from explorer.pipeline.settings import ON_THE_BOUNDARY, Settings
from explorer.pipeline.store import Given, Store, World
from explorer.support import limits
from explorer.support.errors import InputError, SolverError
from explorer.survey.survey import Survey
from explorer.tikhonov.method import CHOSEN_PARAMETERS, Memory, Meshes, Request
from explorer.tikhonov.penalties import PENALTIES
from explorer.tikhonov.recovery import Recovery, silently
from explorer.verdicts.alternatives import Fitted, alternatives_of, failed_assumption
from explorer.verdicts.levels import UNRELIABLE, Remedy, Verdict, judge, verdict_on
from explorer.verdicts.objects import scanned
from explorer.verdicts.residual_analysis import can_be_examined
from explorer.verdicts.sentences import Finding, Wording
from explorer.verdicts.thresholds import (
    NOTABLE_SHARE,
    WORK_OF_AN_ALTERNATIVE,
    WORTH_SAYING,
)
from explorer.verdicts.yardstick import Yardstick, unchecked, with_failed_assumption, yardstick_from

_CHANGES_THE_FIT = ("alpha1", "alpha2", "h", "H", "penalty", "penalty_sigma", "max_iterations")
_FOR_EDGES = "tv"
_PENALTY_WORDS = {None: "usual", _FOR_EDGES: "total-variation"}

# The outcome of each further fit, for as long as its data live. None of them may hold those data.
_CHECKED = WeakKeyDictionary[Survey, dict[Hashable, Any]]()


def remedy_for(settings: Settings, penalty: str | None = None) -> Remedy:
    """Returns the changes that would turn these settings into those of the yardstick.

    That has this `penalty`, where None is the usual one. There are no changes if nothing differs.
    """
    chosen = settings.chosen()
    usual = joint_method.METHOD.penalty
    changes: dict[str, Any] = {
        name: None for name in _CHANGES_THE_FIT if chosen.get(name, "auto") != "auto"
    }
    if (settings.penalty or usual) == (penalty or usual):
        changes.pop("penalty", None)
    else:
        changes["penalty"] = penalty
    with_it = " with total variation" if penalty == _FOR_EDGES else ""
    if settings.method != "joint":
        unused = {"step_two": None} if "step_two" in chosen else {}
        words = f"the joint method{with_it}"
        changes = {"method": "joint"} | unused | changes
    elif [*changes] == ["penalty"]:
        words = f"the {_PENALTY_WORDS[penalty]} penalty"
    else:
        words = f"automatic settings{with_it}"
    return Remedy(words, changes, keeps_edges_already=settings.penalty == _FOR_EDGES)


@dataclass(frozen=True, eq=False)
class Judge:
    """A recovery with all that is needed to fit its data again.

    The truth in `world` serves only for values on the boundary that the user has asked for, and to
    keep meshes coarser than that of the data. Each generator pauses before it does any work.
    """

    data: Survey  # as the method got them
    settings: Settings
    recovery: Recovery
    example: str | None
    world: World | None

    @property
    def how_to_converge(self) -> str:
        if self.settings.method == "two-step" and contrast_warnings(
            self.recovery.fields["z1"].weights
        ):
            return "give sources under which u1 varies less"  # a larger α would make it worse
        if "alpha1" in self.recovery.parameters:
            return "raise α or the iteration limit"
        return "check the set-up, or raise the iteration limit"

    def refitted(self, settings: Settings) -> Generator[None, None, Recovery]:
        """Recovers from the same data again, with nothing remembered."""
        return silently(settings.method_used.recover(self.request(settings, self.world)))

    def request(self, settings: Settings, world: World | None) -> Request:
        """Returns what a method would be given for these data, with nothing remembered."""
        given = Given(self.data, world)
        known = known_boundaries(settings, self.world.problem if self.world else self.data)
        plan = Plan(given, self.data, settings, self.example, known, ())
        return request_for(plan, Memory().about(given.keys, Meshes()), limits.JOINT_UNKNOWNS)

    def yardstick(self) -> Generator[None, None, Yardstick]:
        """Runs the automatic joint fit, unless the recovery is that already.

        It keeps what the user knows. True values on the boundary stand for such knowledge only
        where σu is read, since they may there be all that fixes the scale.
        """
        given = {name: getattr(self.settings, name) for name in ON_THE_BOUNDARY}
        reads_u = self.data.observed == "u"
        known = {k: text for k, text in given.items() if not (reads_u and is_exact(text))}
        checking = Settings(method="joint", outliers=self.settings.outliers, **known)
        is_automatic = self.recovery.fit is not None and not remedy_for(self.settings).settings
        is_own = is_automatic and known == given
        checked = _CHECKED.setdefault(self.data, {})
        if (key := (checking, is_own)) not in checked:
            yield
            request = self.request(checking, None)
            checked[key] = yield from _yardstick(request, self.recovery if is_own else None)
        return checked[key]

    def _flattest_state(self) -> Generator[None, None, tuple[Remedy, DiscreteField] | None]:
        """Tries σ from the flattest state, if the settings ask for the paper's step two.

        α and the meshes go back to their defaults, so one trial serves however the sliders move.
        """
        settings = self.settings
        if (settings.method, settings.step_two) != ("two-step", "difference"):
            return None
        fixed = [k for k in CHOSEN_PARAMETERS if getattr(settings, k) not in (None, "auto")]
        changes = {"step_two": "state"} | {k: "auto" if k == "alpha2" else None for k in fixed}
        trying = settings.changed(**changes).changed(alpha2="auto")
        checked = _CHECKED.setdefault(self.data, {})
        if trying not in checked:
            yield
            sigma = None
            with suppress(InputError, SolverError):
                trial = yield from self.refitted(trying)
                sigma = trial.fields["sigma"] if trial.converged else None
            checked[trying] = sigma
        words = "the flattest state" + " with default settings" * bool({*fixed} - {"alpha2"})
        return None if checked[trying] is None else (Remedy(words, changes), checked[trying])

    def _wording(self, name: str) -> Wording:
        return Wording(name, self.data, joint_method.prepared(self.data).may_be_misdescribed)

    def verdicts(self) -> Generator[None, None, dict[str, Verdict]]:
        """Judges each unknown coefficient. D depends on the first step alone."""
        verdicts = {}
        for name in self.data.unknown:
            steps = self.recovery.steps[: 1 if name == "D" else None]
            verdict = self._verdict if all(step.converged for step in steps) else self._unfinished
            verdicts[name] = yield from verdict(self._wording(name))
        return verdicts

    def _unfinished(self, wording: Wording) -> Generator[None, None, Verdict]:
        remedy = remedy_for(self.settings)
        findings = [Finding(kind="unconverged"), Finding(kind="advice", text=self.how_to_converge)]
        if remedy.settings:
            findings.append(Finding(kind="or use", words=remedy.words))
        elif wording.is_conditional:  # a wrong model may have no minimum
            for rival in (yield from self.yardstick()).rivals[:1]:
                findings[1] = Finding(kind="better fit", text=rival.text, suspect=rival.suspect)
        return verdict_on(wording, UNRELIABLE, findings, None, remedy.settings)

    def _verdict(self, wording: Wording) -> Generator[None, None, Verdict]:
        yardstick = yield from self.yardstick()
        remedy = remedy_for(self.settings, yardstick.penalty)
        judged = partial(judge, wording, self.recovery.fields[wording.name], yardstick, remedy)
        verdict = judged(None)
        if wording.name == "sigma" and verdict["try"]:
            return judged((yield from self._flattest_state()))
        return verdict

    def with_all_readings(
        self, observed: Survey, verdicts: Mapping[str, Verdict]
    ) -> Generator[None, None, dict[str, Verdict]]:
        """Marks each verdict that would be another, had no `observed` reading been set aside."""
        marked = dict(verdicts)
        if all(each.level == UNRELIABLE for each in verdicts.values()):  # no trust to qualify
            return marked
        settings = self.settings.changed(outliers="keep")
        others: Mapping[str, Verdict] = {}
        with suppress(InputError, SolverError):
            data = screened(observed, settings, Store(on_disk=False)).survey
            keeping = replace(self, data=data, settings=settings)
            recovery = yield from keeping.refitted(settings)
            others = yield from replace(keeping, recovery=recovery).verdicts()
        count = len(self.recovery.outliers)
        for name, other in others.items():
            if other.level != (own := verdicts[name]).level:
                findings = [*own.findings, Finding(kind="outliers", count=count, level=other.level)]
                text = self._wording(name).sentences(findings)
                marked[name] = Verdict(own, text=text, findings=findings)
        return marked


def _modest_fit(request: Request) -> Generator[None, None, Recovery | None]:
    """Runs a joint fit that stays small enough to be quick. It returns None if that fails."""
    with suppress(InputError, SolverError):
        modest = replace(request, most_unknowns=MODEST_UNKNOWNS)
        return (yield from silently(joint_method.recover(modest)))
    return None


def _yardstick(request: Request, recovery: Recovery | None) -> Generator[None, None, Yardstick]:
    """Makes the yardstick from that automatic joint fit, or else from a new one."""
    data = request.survey
    if (recovery := recovery or (yield from _modest_fit(request))) is None:
        return Yardstick(faults=unchecked(data, "the joint fit fails here; run it to see why"))
    is_described = joint_method.prepared(data).may_be_misdescribed
    yardstick = yardstick_from(data, recovery, is_described)
    if _needs_many_knots(recovery.fit) and yardstick.widest_band > WORTH_SAYING / 2:
        keeping_edges = replace(request, penalty=PENALTIES[_FOR_EDGES])
        sharp = yield from _modest_fit(keeping_edges)
        if sharp and _is_far_likelier(sharp, recovery):
            recovery = sharp
            request = keeping_edges
            yardstick = replace(yardstick_from(data, sharp, is_described), penalty=_FOR_EDGES)
    fit: Fit = replace(recovery.fit)  # a copy, so that the result does not keep the matrices
    if not fit.conflicts:
        is_small = is_described and fit.vector.size <= MODEST_UNKNOWNS
        if is_examined := is_small and can_be_examined(fit.state):
            refit = partial(_fit_of, request, recovery.parameters["h"])
            found = yield from alternatives_of(fit, refit, yardstick.points)
            yardstick = replace(yardstick, alternatives=found)
        if yardstick.fields or not is_examined:
            yardstick = yield from _with_an_assumption_dropped(yardstick, fit, request)
    if yardstick.fields:
        yardstick = replace(yardstick, scans=(yield from scanned(fit.state)))
    if recovery.converged or yardstick.is_refuted:
        return yardstick
    faults = unchecked(data, "the joint fit does not converge; check the sources and boundary")
    return replace(yardstick, faults={**faults, **yardstick.faults})


def _needs_many_knots(fit: Fit) -> bool:
    return not fit.is_hopeless and (fit.is_rough or fit.vector.size > fit.quick.vector.size)


def _is_far_likelier(sharp: Recovery, smooth: Recovery) -> bool:
    if not sharp.converged or len(sharp.outliers) != len(smooth.outliers):
        return False
    inflation = np.maximum(smooth.fit.noise.inflation, sharp.fit.noise.inflation)
    return sharp.fit.gain_over(smooth.fit, inflation) > DECISIVE


def _with_an_assumption_dropped(
    yardstick: Yardstick, fit: Fit, request: Request
) -> Generator[None, None, Yardstick]:
    """Frees the ambient level, and the boundary values too if the fit shows any strain."""
    has_pattern = fit.sees_space and fit.root_inflation > 1
    is_spoilt = yardstick.is_refuted or bool(yardstick.faults)
    is_strained = has_pattern or is_spoilt or yardstick.widest_band > NOTABLE_SHARE
    failed = yield from silently(failed_assumption(fit, request, is_strained))
    return with_failed_assumption(yardstick, failed, fit.quick.estimate) if failed else yardstick


def _fit_of(
    request: Request, h: float, survey: Survey, near: Mapping[Key, float]
) -> Generator[None, None, Fitted | None]:
    """Fits another description of the same readings, and gives up once that wanders.

    Beyond one dimension it refines no mesh past the `h` of the fit that it is weighed against.
    """
    is_spatial = survey.domain.dimension > 1
    if is_spatial and not is_radial(survey, survey.sites()):
        request = replace(request, finest_h=h)
    run = joint_method.of_all_readings(replace(request, survey=survey, near=near), {})
    work = 0
    while work <= WORK_OF_AN_ALTERNATIVE:
        try:
            iterate = next(run)
        except StopIteration as end:
            return end.value if end.value[0].converged else None
        work += iterate.nodes if iterate and is_spatial else 0
        yield None
    return None
