"""Several descriptions of the same readings, weighed by their evidence."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax

from explorer.joint.state import FitState, log_evidences
from explorer.pipeline.result import Result
from explorer.support.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def compared(results: Any) -> "pd.DataFrame":
    """Returns a table of joint fits to the same readings, with the evidence for each.

    `weight` is the posterior probability of each, if all were equally likely beforehand.
    """
    import pandas as pd

    is_named = isinstance(results, Mapping)
    fits = list(results.values()) if is_named else results
    if not (isinstance(fits, Sequence) and fits and all(isinstance(e, Result) for e in fits)):
        raise InputError("Give a list of results, or a dictionary of them by name.")
    labels = list(results) if is_named else list(range(len(fits)))
    for label, each in zip(labels, fits, strict=True):
        if not each.converged or each.settings.penalty == "tv":
            why = "has the penalty tv" if each.converged else "did not converge"
            raise InputError(f"The fit {label!r} {why}, so its evidence is unknown. Leave it out.")
    states = [each.approximation.state for each in fits]
    for label, state in zip(labels, states, strict=True):
        if not _fit_the_same(state, states[0]):
            raise InputError(
                f"The fits {labels[0]!r} and {label!r} are not of the same readings. Give both "
                'the same data and the same measured ends, and use outliers="keep".'
            )
    evidence = log_evidences(states)
    scores = {
        "rms": [each.rms for each in fits],
        "log_evidence": evidence - evidence.max(),
        "weight": softmax(evidence),
    }
    constants = [{name: c.value for name, c in each.constants.items()} for each in fits]
    return pd.concat([pd.DataFrame(each, index=labels) for each in (scores, constants)], axis=1)


def _fit_the_same(first: FitState, second: FitState) -> bool:
    ours = first.model.misfits
    theirs = second.model.misfits
    return len(ours) == len(theirs) and all(
        np.array_equal(a.values, b.values) and np.array_equal(a.precision, b.precision)
        for a, b in zip(ours, theirs, strict=True)
    )
