"""Keeps the likeness of a large problem's normal equations for as long as it is a good one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from explorer.arrays import Array
from explorer.methods.joint.forward_map import Fit, ForwardMap
from explorer.methods.joint.laplace import Laplace
from explorer.methods.joint.linearization import Linearization, Matrices, Products
from explorer.methods.joint.newton import refined_step
from explorer.methods.joint.unknowns import Key

_DRIFT = 0.05  # a relative change of the coefficients, in the mean square
_LARGEST_GAP = 0.05
_ROUGHLY = 1.0  # posterior deviations
_SLOW = 15  # iterations of conjugate gradients


@dataclass(frozen=True, eq=False)
class Kept:
    hessians: Sequence[Array]
    coefficients: Mapping[str, Array]  # at which they were formed
    is_sketched: bool


class Likeness:
    def __init__(self, model: ForwardMap) -> None:
        self._model, self._is_probed, self._is_inherited = model, False, False
        self._answer = np.zeros(model.unknowns.size)  # to the noise, as a start for the next
        self.kept: Kept | None = None

    def inherit(self, kept: Kept) -> None:
        """From a fit on the same elements to like data."""
        self.kept, self._is_probed, self._is_inherited = kept, True, True
        self._model.sketched_in = self._model.sketched_in if kept.is_sketched else None

    def note(self, iterations: int) -> None:
        if iterations > _SLOW:
            self.kept = None

    def linearized(self, fit: Fit) -> Linearization:
        model, kept = self._model, self.kept
        is_large = bool(model.sketched_in or model.outline.coarser)
        if kept and (is_large or self._is_inherited) and not self._has_drifted(kept, fit):
            return Products(model, fit, kept.hessians)
        hessians, gradients = zip(*model.linearize(fit), strict=True)
        self.kept = Kept(hessians, fit.medium.coefficients, model.sketched_in is not None)
        self._is_inherited = False
        return Products(model, fit, hessians) if is_large else Matrices(hessians, gradients)

    def rejects_sketch(self, products: Products, laplace: Laplace, weights: Array) -> bool:
        """Splines cannot follow every u, as near a well or across a slit. One probe shows that."""
        model = self._model
        if self._is_probed or not (model.sketched_in and model.can_do_without_sketch):
            return False
        self._is_probed, (own, whole) = True, laplace.draw()
        sketched = weights @ [own @ each @ own for each in products.hessians]
        exact = weights @ products.along(whole)[1]
        if abs(sketched - exact) > _LARGEST_GAP * exact:
            model.sketched_in, self.kept = None, None
        return model.sketched_in is None

    def decided_in_detail(
        self,
        products: Products,
        laplace: Laplace,
        weights: Array,
        product: Callable[[Array], Array],
    ) -> dict[Key, float]:
        """How many directions of each field the data decide beyond its outline.

        Hutchinson's estimate of the whole count, less the same estimate for the outline.
        """
        generator, model = np.random.default_rng(0), self._model
        noise = [
            generator.choice([-1.0, 1.0], len(each.values)) / np.sqrt(weight * each.precision)
            for each, weight in zip(model.misfits, weights, strict=True)
        ]
        pull = products.transposed(noise, weights)
        free = np.full(len(pull), -np.inf)
        self._answer = refined_step(
            laplace, lambda step: product(step) - pull, product, free, self._answer, 0, _ROUGHLY
        )[0]
        own, parts = laplace.on_outline(pull), model.unknowns.parts
        whole, outlined = pull * self._answer, own * (laplace.covariance @ own)
        return {
            key: max(float(whole[parts[key]].sum() - outlined[laplace.place(key)].sum()), 0.0)
            for key in model.outline.coarser
        }

    def _has_drifted(self, kept: Kept, fit: Fit) -> bool:
        old, new = kept.coefficients, fit.medium.coefficients
        scales = {**old, "sigma": old["sigma"] + old["D"] / self._model.survey.domain.extent**2}
        return any(np.mean(((new[k] - old[k]) / scales[k]) ** 2) > _DRIFT**2 for k in old)
