"""Why the paper's e_σ rows do not reproduce: step two again, with one thing changed at a time.

Several variants look at the truth, which no real recovery can. Their names say so.
"""

from typing import Any

import numpy as np

from explorer.fem.discrete import DiscreteField
from explorer.methods.paper.snapshots import Snapshots, take_snapshots
from explorer.methods.paper.two_step import fit_potential
from explorer.methods.recovery import StepOutcome, finish
from explorer.methods.tikhonov import Minimization
from explorer.optimize import OPTIMIZERS
from explorer.optimize.workspace import Workspace
from explorer.pipeline.plan import settings_for
from explorer.pipeline.session import Session
from explorer.pipeline.threads import one_blas_thread
from explorer.studies.rows import WORKER_STORE

_ALPHAS = 10.0 ** np.arange(-4, -11.1, -0.5)
_FINE_H = {1: 1 / 400, 2: 1 / 100}


def sigma_variants(example: str, noise: float, seed: int) -> dict[str, Any]:
    with one_blas_thread():
        return _variants(example, noise, seed)


def _variants(example: str, noise: float, seed: int) -> dict[str, Any]:
    settings = settings_for(example, {"noise": noise, "seed": seed})
    result = finish(Session(WORKER_STORE, warm=False).run(example, settings))
    assert result.world is not None
    truth, problem, measurements = result.world.truth, result.world.problem, result.pair
    fine = result.world.reference.space
    true_D = DiscreteField(fine, problem.D(fine.points))

    def on_mesh(H: float) -> tuple[Snapshots, Workspace]:
        space = WORKER_STORE.space(problem.domain, H)
        project = WORKER_STORE.projection(space, measurements.points)
        data = take_snapshots(measurements, space, project, result.parameters.get("tau"), 1)
        return data, Workspace(space)

    usual, finer = on_mesh(result.parameters["H"]), on_mesh(_FINE_H[problem.domain.dimension])
    space = usual[0].space
    paper_alpha = result.parameters["alpha2"]

    def fit(
        D: DiscreteField,
        options: Minimization,
        known: bool = False,
        start: DiscreteField | None = None,
        mesh: tuple[Snapshots, Workspace] = usual,
    ) -> StepOutcome:
        boundary = problem.sigma if known else None
        return finish(fit_potential(mesh[0], D, mesh[1], options, lambda: (0, 0), boundary, start))

    def error(sigma: DiscreteField | None) -> float:
        assert sigma is not None
        return float(truth.error("sigma", sigma) or 0)

    def at(D: DiscreteField, alpha: float, **changes: Any) -> float:
        return error(fit(D, Minimization(alpha), **changes).fields["sigma"])

    ones = DiscreteField(space, np.ones(space.size))
    early = fit(
        result.D,
        Minimization(paper_alpha, optimizer=OPTIMIZERS["cg"], max_iterations=60),
        start=ones,
    )
    return {
        "example": example,
        "noise": noise,
        "as stated": result.error_sigma,
        "on Ω' only": truth.interior_error("sigma", result.sigma),
        "best CG iterate": min(error(each.sigma) for each in early.step.iterates),
        "best α2": min(at(result.D, alpha) for alpha in _ALPHAS),
        "true D": at(true_D, paper_alpha),
        "true D, fine H": at(true_D, paper_alpha, mesh=finer),
        "true D, fine H, best α2": min(at(true_D, alpha, mesh=finer) for alpha in _ALPHAS[::2]),
        "true boundary σ": at(result.D, paper_alpha, known=True),
        "true boundary σ, best α2": min(at(result.D, alpha, known=True) for alpha in _ALPHAS),
    }
