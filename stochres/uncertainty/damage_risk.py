"""The risk at each bus and branch. A few storms cannot show it, so a reduction carries it along."""

import hashlib
import json

import numpy as np

from stochres.case.types import Case
from stochres.uncertainty.damage import DamageSet, Risk, break_risk, cut_off


def risk_of(case: Case, damage: DamageSet, dark: np.ndarray | None = None) -> Risk:
    """In the storms that these were reduced from if that is known, and else in these."""
    if (source := damage.source) and source.kept == fingerprint(case, damage, source):
        return source
    outage = (damage.probabilities @ (cut_off(case, damage) if dark is None else dark)).tolist()
    by_bus = {bus.name: share for bus, share in zip(case.buses, outage, strict=True) if share}
    return Risk(int((damage.probabilities > 0).sum()), by_bus, break_risk(damage))


def fingerprint(case: Case, damage: DamageSet, risk: Risk) -> str:
    """Ties a risk to the storms' breaks, and to what decides which buses a break cuts off."""
    content = (
        (risk.storms, risk.outages, risk.breaks),
        sorted(sorted(storm.repair_h) for storm in damage.storms),
        sorted(
            (b.name, b.start, b.end, b.closed, b.switchable, b.switch_at) for b in case.branches
        ),
        sorted(substation.bus for substation in case.substations),
    )
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:32]
