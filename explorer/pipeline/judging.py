"""From a recovery to its verdicts."""

from collections.abc import Generator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from explorer.paper.meshed_pair import contrast_warnings
from explorer.pipeline.checks import reference_for, refitting, remedy_for, state_trial
from explorer.pipeline.plan import screened
from explorer.pipeline.settings import Settings
from explorer.pipeline.store import Store, World
from explorer.support.errors import InputError, SolverError
from explorer.survey.survey import Survey
from explorer.tikhonov.recovery import Recovery
from explorer.verdicts.levels import Verdict, judge, unfinished, verdict_on
from explorer.verdicts.reference_fit import ReferenceFit
from explorer.verdicts.sentences import Finding


@dataclass(frozen=True, eq=False)
class Judge:
    data: Survey  # as the method got them
    settings: Settings
    recovery: Recovery
    example: str | None
    world: World | None

    @property
    def how_to_converge(self) -> str:
        if self.settings.method == "two-step" and contrast_warnings(self.recovery.fields["z1"]):
            return "give sources under which u1 varies less"  # a larger α would make it worse
        if "alpha1" in self.recovery.parameters:
            return "raise α or the iteration limit"
        return "check the set-up, or raise the iteration limit"

    def reference(self) -> Generator[None, None, ReferenceFit]:
        problem = self.world.problem if self.world else None
        return reference_for(self.data, self.settings, self.recovery, problem)

    def verdicts(self) -> Generator[None, None, dict[str, Verdict]]:
        verdicts = {}
        for name in self.data.unknown:
            steps = self.recovery.steps[: 1 if name == "D" else None]
            is_finished = all(step.converged for step in steps)
            verdicts[name] = yield from (self._verdict if is_finished else self._unfinished)(name)
        return verdicts

    def _unfinished(self, name: str) -> Generator[None, None, Verdict]:
        remedy = remedy_for(self.settings)
        advice = Finding(kind="advice", text=self.how_to_converge)
        if not (remedy.words or self.data.is_pair):  # a wrong model may have no minimum
            for rival in (yield from self.reference()).rivals[:1]:
                advice = Finding(kind="better fit", text=rival.text, suspect=rival.suspect)
        return unfinished(name, self.data, advice, remedy)

    def _verdict(self, name: str) -> Generator[None, None, Verdict]:
        reference = yield from self.reference()
        remedy = remedy_for(self.settings, reference.penalty)
        found = self.recovery.fields[name]
        verdict = judge(name, self.data, found, reference, remedy)
        if name == "sigma" and verdict["try"]:
            trial = yield from state_trial(self.data, self.settings, self.example, self.world)
            verdict = judge(name, self.data, found, reference, remedy, trial)
        return verdict

    def with_all_readings(
        self, observed: Survey, verdicts: Mapping[str, Verdict]
    ) -> Generator[None, None, dict[str, Verdict]]:
        """Each says if it would be another, had none of the `observed` readings been set aside."""
        if all(each.level == "unreliable" for each in verdicts.values()):  # no trust to qualify
            return dict(verdicts)
        settings = self.settings.changed(outliers="keep")
        others: Mapping[str, Verdict] = {}
        with suppress(InputError, SolverError):
            data = screened(observed, settings, Store(on_disk=False)).survey
            recovery = yield from refitting(data, settings, self.world, self.example)
            others = yield from replace(
                self, data=data, settings=settings, recovery=recovery
            ).verdicts()
        count = len(self.recovery.outliers)
        marked = dict(verdicts)
        for name, other in others.items():
            if other.level != (own := verdicts[name]).level:
                findings = [*own.findings, Finding(kind="outliers", count=count, level=other.level)]
                marked[name] = verdict_on(
                    name, self.data, own.level, findings, own.estimate, own["try"], own.blind_spot
                )
        return marked
