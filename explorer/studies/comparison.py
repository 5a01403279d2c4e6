"""The paper's comparison of the two-step and the coupled scheme, with both tuned alike."""

from collections.abc import Generator
from itertools import product

from explorer.pipeline.plan import settings_for
from explorer.pipeline.result import Result
from explorer.pipeline.session import Progress, Session

EXAMPLE = "elliptic-2d"
SETTINGS = {"noise": 0.02, "h": 1 / 50, "H": 1 / 50}
ALPHA1_GRID = (1e-6, 3e-7, 1e-7, 3e-8)
ALPHA2_GRID = (1e-4, 1e-6, 1e-7, 1e-8)


def compare_schemes(
    session: Session, seed: int = 0
) -> Generator[Progress, None, dict[str, Result]]:
    """Each scheme gets the pair of weights on one grid that minimises its e_D + e_σ.

    The tuning looks at the truth, as the paper's does. It runs Gauss-Newton, which reaches the
    same minimiser sooner; the results come from the paper's conjugate gradients.
    """
    # Warm starts would let what was solved before decide a near tie.
    session, results = Session(session.store_for(EXAMPLE), warm=False), {}
    for method in ("two-step", "coupled"):
        base = settings_for(EXAMPLE, SETTINGS | {"method": method, "seed": seed})
        base = base.changed(H=None) if method == "coupled" else base
        scores = {}
        for weights in product(ALPHA1_GRID, ALPHA2_GRID):
            settings = base.changed(alpha1=weights[0], alpha2=weights[1])
            trial = yield from session.run(EXAMPLE, settings.changed(tolerance=2e-3))
            scores[settings] = (trial.error_D or 0) + (trial.error_sigma or 0)
        best = min(scores, key=lambda settings: scores[settings])
        results[method] = yield from session.run(EXAMPLE, best.changed(optimizer="cg"))
    return results
