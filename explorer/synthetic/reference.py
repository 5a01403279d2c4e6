"""Reference solutions on the fine mesh, cached on disk."""

import contextlib
import hashlib
import io
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import platformdirs

from explorer.errors import InputError
from explorer.fem.space import Space
from explorer.model.fingerprints import survey_fingerprint
from explorer.support.files import write_file
from explorer.synthetic.forward import Solution, imbalance, solve_parabolic, solve_steady
from explorer.synthetic.problem import FIELD_NAMES, Problem

_LARGEST_IMBALANCE = 1e-11
_CACHE_VERSION = 2  # raise it when stored solutions are no longer to be trusted
_CACHE_BYTES = 500 * 10**6


@dataclass(frozen=True, eq=False)
class Reference:
    space: Space
    solution: Solution


def cache_folder() -> Path:
    chosen = os.environ.get("COEFFICIENT_EXPLORER_CACHE")
    return Path(chosen or platformdirs.user_cache_dir("coefficient-explorer"))


def physics_key(problem: Problem) -> str | None:
    """Names everything that the solution depends on; None if a Python callable is among it.

    Study journals hold it, so it must not change.
    """
    if problem.experiment:
        mark = survey_fingerprint(problem.true_survey)
        baseline = f" {sorted(problem.baseline.items())}" if problem.baseline else ""
        return mark and f"{mark} {problem.reference_h} {sorted(problem.fit.items())}{baseline}"
    fields = [getattr(problem, name) for name in FIELD_NAMES]
    parts = ["" if each is None else each.fingerprint for each in fields]
    if None in parts:
        return None
    parts += [problem.domain.fingerprint, problem.reference_h, problem.time_step, 1]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def reference_solution(problem: Problem, space: Space, steps: int, keep: bool) -> Reference:
    """Solves up to time step `steps`. With `keep`, it uses the disk cache.

    Other environments share that cache, so only what meets its equations goes in or comes out.
    """
    key = physics_key(problem) if keep else None
    path = cache_folder() / f"{key}-{steps}-v{_CACHE_VERSION}.npz"
    solution = _read(path, space.size) if key else None
    if solution is not None and imbalance(problem, space, solution) <= _LARGEST_IMBALANCE:
        return Reference(space, solution)
    if problem.steady:
        solution = solve_steady(problem, space)
    else:
        solution = solve_parabolic(problem, space, steps)
    if key and imbalance(problem, space, solution) <= _LARGEST_IMBALANCE:
        _write(path, solution)
    return Reference(space, solution)


def _read(path: Path, size: int) -> Solution | None:
    # Damage shows as any of a dozen errors, the archive's checksum among them: solve again.
    with contextlib.suppress(Exception), path.open("rb") as stream, np.load(stream) as stored:
        modes, weights = stored["modes"], stored["weights"]
        if modes.shape == (weights.shape[1], size):
            return Solution(modes, weights)
    return None


def _write(path: Path, solution: Solution) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, modes=solution.modes, weights=solution.weights)
    with contextlib.suppress(OSError, InputError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_file(path, buffer.getvalue())
        ours = path.parent.glob("[0-9a-f]" * 64 + "-*.npz")
        total = 0
        for stored in sorted(ours, key=lambda each: -each.stat().st_mtime):
            total += stored.stat().st_size
            if total > _CACHE_BYTES:
                stored.unlink()
