"""The numbers behind the linear forms, shared by the Pyomo model and the sweep."""

import math

import numpy as np

# One quadrant of a 16-sided polygon, scaled so that it stays within 1% of the circle.
_SCALE = 2 / (1 + math.cos(math.pi / 16))
POLYGON = tuple(
    (_SCALE * math.cos(angle), _SCALE * math.sin(angle))
    for angle in (math.pi / 16 * (2 * side + 1) for side in range(4))
)
# The radius of the largest circle inside that polygon.
INNER_RADIUS = 1 / _SCALE

# A secant over [a, 2a] lies up to 12.5% above the square; this centres the error at ±6%.
_CENTRE = 16 / 17

# In squared p.u. If a closed switch tied its voltages exactly, a presolve could read the flow off
# a short line's tiny drop, and so turn its own rounding into a bound that cuts off the optimum.
VOLTAGE_PLAY = 2e-6


def apparent(power: np.ndarray) -> np.ndarray:
    """The polygon's measure of complex power."""
    real, imag = np.abs(power.real), np.abs(power.imag)
    # The polygon is symmetric about the diagonal, so two sides settle it.
    large, small = np.maximum(real, imag), np.minimum(real, imag)
    return np.maximum(*(cos * large + sin * small for cos, sin in POLYGON[:2]))


def secants(low: float, high: float) -> tuple[tuple[float, float], ...]:
    """Pairs (m, c) with S²/V² ≈ max(m·S − c·V²), on blocks that double from low to high."""
    count = max(1, math.ceil(math.log2(high / low) - 1e-9))
    starts = (low * 2**block for block in range(count))
    return tuple((_CENTRE * 3 * start, _CENTRE * 2 * start**2) for start in starts)


def voltage_chord(v_min: float, v_max: float) -> tuple[float, float]:
    """(a, b) with a + b·V² ≤ V across the band, and equal at its ends."""
    return v_min * v_max / (v_min + v_max), 1 / (v_min + v_max)
