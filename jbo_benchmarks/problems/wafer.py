"""A spinning silicon wafer heated by a moving laser: a stand-in for a finite-element model.

The wafer is a thin plate, 2 inches across and insulated at the rim, that radiates from its top face
to 20 °C. In the laboratory's frame

    ∂T/∂t + ω·∂T/∂θ = α∇²T + (laser − radiation)/(ρ·c·thickness).

Rings are finite volumes and the angle is spectral. Conduction and rotation are then diagonal, and
are integrated exactly; only the slow laser and the radiation limit the time step.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# Thickness (µm), rotation (rpm), and the laser's period (s), radius (mm) and power (W).
BOUNDS = ((160.0, 300.0), (2.0, 50.0), (5.0, 15.0), (2.0, 10.0), (10.0, 20.0))
TARGET_FAHRENHEIT, SECONDS = 600.0, 60

RADIUS, AMBIENT = 0.0254, 293.15
HEAT_CAPACITY = 2329.0 * 800.0  # J/(m³·K); this and the next are silicon's at about 450 K
CONDUCTIVITY = 90.0
RADIATION = 0.8 * 5.670374419e-8  # from two faces, no allowed power could hold 600 °F


class Heating(NamedTuple):
    """At the end of each second: temperatures (K), and the energy (J) that came and went in it."""

    mean: Array
    lowest: Array
    highest: Array
    absorbed: Array
    radiated: Array


@functools.cache
def _modes(rings: int, sectors: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ring radii, and for each angular mode the eigenpairs of the Laplacian, symmetrised by √r."""
    width = RADIUS / rings
    radii, faces = (np.arange(rings) + 0.5) * width, np.arange(1, rings) * width
    differences = np.diff(np.eye(rings), axis=0) / np.sqrt(radii)
    radial = -differences.T @ (faces[:, None] * differences) / width**2
    waves = np.arange(sectors // 2 + 1)[:, None, None]
    return radii, *np.linalg.eigh(radial - waves**2 * np.diag(radii**-2.0))


def simulate(
    settings: Array,
    *,
    rings: int = 20,
    steps_per_second: int = 8,
    conductivity: float = CONDUCTIVITY,
) -> Heating:
    thickness, spin, period, beam, power = settings * jnp.array([1e-6, math.pi / 30, 1, 1e-3, 1])
    sectors, interval = 4 * rings, 1 / steps_per_second
    radii, eigenvalues, vectors = _modes(rings, sectors)
    areas = radii[:, None] * (RADIUS / rings) * (2 * math.pi / sectors) * np.ones(sectors)
    cosines, root = np.cos(2 * math.pi * np.arange(sectors) / sectors), np.sqrt(radii)[:, None]

    waves = np.arange(sectors // 2 + 1)[:, None]
    rates = interval * (conductivity / HEAT_CAPACITY * eigenvalues - 1j * waves * spin)
    is_still = jnp.abs(rates) < 1e-6
    gains = jnp.where(is_still, 1, jnp.expm1(rates) / jnp.where(is_still, 1, rates))
    decays, gains = jnp.exp(rates), gains * interval / (HEAT_CAPACITY * thickness)

    def step(carry: tuple[Array, ...], time: Array) -> tuple[tuple[Array, ...], Array]:
        modes, field, previous = carry
        place = RADIUS * (1 - jnp.cos(2 * math.pi * time / period)) / 2  # centre to rim and back
        squares = radii[:, None] ** 2 + place**2 - 2 * place * radii[:, None] * cosines
        laser = 2 * power / (math.pi * beam**2) * jnp.exp(-2 * squares / beam**2)
        radiation = RADIATION * ((1.5 * field - 0.5 * previous) ** 4 - AMBIENT**4)  # at mid-step
        source = jnp.fft.rfft((laser - radiation) * root).T
        modes = decays * modes + gains * jnp.sum(vectors * source[:, :, None], axis=1)
        rise = jnp.fft.irfft(jnp.sum(vectors * modes[:, None], axis=2).T, sectors) / root
        energies = interval * jnp.stack([jnp.sum(areas * laser), jnp.sum(areas * radiation)])
        return (modes, AMBIENT + rise, field), energies

    def second(carry: tuple[Array, ...], start: Array) -> tuple[tuple[Array, ...], Heating]:
        times = start + interval * (jnp.arange(steps_per_second) + 0.5)
        carry, energies = jax.lax.scan(step, carry, times)
        mean = jnp.sum(areas * carry[1]) / areas.sum()
        return carry, Heating(mean, carry[1].min(), carry[1].max(), *energies.sum(axis=0))

    cold = jnp.full(areas.shape, AMBIENT, settings.dtype)
    initial: tuple[Array, ...] = jnp.zeros_like(decays), cold, cold
    return jax.lax.scan(second, initial, jnp.arange(SECONDS))[1]


def fahrenheit(kelvin: Array) -> Array:
    return 1.8 * kelvin - 459.67


def deviation(settings: Array, **resolution: int) -> Array:
    """The largest distance from 600 °F anywhere on the wafer, summed over the seconds."""
    heating = simulate(settings, **resolution)
    above = fahrenheit(heating.highest) - TARGET_FAHRENHEIT
    return jnp.maximum(above, TARGET_FAHRENHEIT - fahrenheit(heating.lowest)).sum()
