"""Classical solutions for bodies and symmetries. None uses the package."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import exp1, j0, j1, jn_zeros, kve


def talbot(transform, times, terms=20):
    """The inverse Laplace transform, on Abate and Valkó's fixed contour."""
    angles = np.pi * np.arange(1, terms) / terms
    cotangent = 1 / np.tan(angles)
    nodes = np.append(1, angles * (cotangent + 1j))
    weights = np.append(0.5, 1 + 1j * (angles * (1 + cotangent**2) - cotangent))
    rates = 2 * terms / 5 / np.asarray(times, float)[:, None]
    values = np.exp(2 * terms / 5 * nodes) * weights * transform(rates * nodes)
    return (rates / terms * values).real.sum(axis=1)


def wide_well(times, D, c, radius, storage, resistance=0, rate=0, initial=0, r=None, sigma=0):
    """The level in it, or u at r. With a rate this is Papadopulos and Cooper's solution (1967),
    and with a first level that of Cooper, Bredehoeft and Papadopulos (1967)."""

    def transform(s):
        q = np.sqrt((c * s + sigma) / D)
        at_wall = kve(0, q * radius) / (2 * np.pi * D * q * radius * kve(1, q * radius))
        flow = (rate / s + storage * initial) / (1 + storage * s * (at_wall + resistance))
        if r is None:
            return flow * (at_wall + resistance)
        return flow * at_wall * kve(0, q * r) / kve(0, q * radius) * np.exp(q * (radius - r))

    return talbot(transform, times)


def theis(offset, times, D, c, rate, ratio=1.0, angle=0.0):
    """With Papadopulos's (1965) anisotropy."""
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    along, across = np.array([[cosine, sine], [-sine, cosine]]) @ offset
    squared = along**2 + across**2 / ratio
    return rate / (4 * np.pi * D * np.sqrt(ratio)) * exp1(squared * c / (4 * D * np.asarray(times)))


def cooling_sphere(r, times, diffusivity, biot):
    """Of radius one, from u = 1."""
    roots = np.array(
        [
            brentq(
                lambda k: (1 - biot) * np.sin(k) - k * np.cos(k),
                n * np.pi + 1e-6,
                n * np.pi + np.pi,
            )
            for n in range(60)
        ]
    )
    sizes = 4 * (np.sin(roots) - roots * np.cos(roots)) / (2 * roots - np.sin(2 * roots))
    return np.exp(-np.outer(times, diffusivity * roots**2)) @ (sizes * np.sinc(roots * r / np.pi))


def cooling_cylinder(r, times, diffusivity):
    """Of radius one, from u = 1, with its wall held at 0."""
    roots = jn_zeros(0, 60)
    return np.exp(-np.outer(times, diffusivity * roots**2)) @ (
        2 * j0(roots * r) / roots / j1(roots)
    )


def disc_with_electrodes(points, source, sink, D):
    """For point electrodes on the unit circle and a current of one, up to a constant."""
    to_source, to_sink = (np.linalg.norm(np.subtract(points, e), axis=1) for e in (source, sink))
    return np.log(to_sink / to_source) / (np.pi * D)


def storage_term(s, c, order=1, store=0, layer=0, delay=1):
    """g(s), which takes the place of c·s in a medium with memory."""
    root = np.sqrt(delay * s)
    in_a_layer = root * (1 - np.exp(-2 * root)) / (1 + np.exp(-2 * root)) / delay
    return c * s**order + store / (delay + 1 / s) + layer * in_a_layer


def well_with_memory(r, times, D, c, rate, **memory):
    """Warren and Root's solution for a store, and Hantush's of 1960 for a layer."""

    def transform(s):
        x = r * np.sqrt(storage_term(s, c, **memory) / D)
        return rate / (2 * np.pi * D * s) * kve(0, x) * np.exp(-x)

    return talbot(transform, times)


def slab_with_memory(x, times, D, **memory):
    """A slab from 0 to 1 with c = 1. Its left side is raised to 1, and its right side is tight."""

    def transform(s):
        k = np.sqrt(storage_term(s, 1, **memory) / D)
        return (np.exp(-k * x) + np.exp(-k * (2 - x))) / (s * (1 + np.exp(-2 * k)))

    return talbot(transform, times)


def held_well(times, D, c, radius, level, resistance=0):
    """Jacob and Lohman's flow into a well that is held at a level, here also behind a skin."""

    def transform(s):
        x = radius * np.sqrt(c * s / D)
        return level / s / (kve(0, x) / (2 * np.pi * D * x * kve(1, x)) + resistance)

    return talbot(transform, times)
