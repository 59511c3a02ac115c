"""`stochres damage`."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import stochres
from stochres.base.errors import InputError
from stochres.base.files import Output
from stochres.cli.arguments import NewCommand, Reply, on_root

if TYPE_CHECKING:
    from stochres.case.types import Case
    from stochres.uncertainty.damage import DamageSet


def define(command: NewCommand) -> None:
    parser = command("damage", "draw damage scenarios for a coming storm, or reduce them")
    add = parser.add_argument
    add("--wind", type=float, metavar="M_PER_S", help="the highest sustained wind, not the gust")
    add("--gusts", action="store_true", default=None, help="the given winds are gusts instead")
    add("--count", type=int, metavar="N", help="how many storms to draw")
    add("--out", required=True, metavar="CSV")
    add("--seed", type=int, default=0, metavar="S")
    add("--wind-by-bus", metavar="CSV", help="bus,wind; other buses take --wind")
    add("--probability-by-branch", metavar="CSV", help="branch,probability; replaces the curves")
    add("--wind-spread", type=float, metavar="SHARE", help="the forecast's error; default: 0.15")
    add("--reduce", type=int, metavar="K", help="keep K weighted storms, among them the worst")
    add("--from", dest="source", metavar="CSV", help="reduce this damage file; draw nothing")
    parser.set_defaults(run=on_root(_run))


def _run(args: Namespace) -> Reply:
    from stochres.case.inputs import input_files

    case = stochres.load_case(args.case)
    own = (args.source, args.wind_by_bus, args.probability_by_branch)
    Output("damage", [Path(args.out)], inputs=[*input_files(case), *own])
    keys = ("count", "wind", "gusts", "wind_by_bus", "probability_by_branch", "wind_spread")
    drawing = {key: getattr(args, key) for key in keys if getattr(args, key) is not None}
    if args.source and (drawing or args.reduce is None):
        raise InputError("--from goes with --reduce K, and with no option for drawing")
    if not args.source and args.count is None:
        raise InputError("--count: say how many storms to draw, or reduce a file with --from")
    if args.source:
        damage = stochres.load_damage(case, args.source)
    else:
        damage = stochres.draw_damage(case, **drawing, seed=args.seed)
    lines = [_describe(case, damage)]
    if args.reduce is not None:
        damage = stochres.reduce_damage(case, damage, args.reduce, seed=args.seed)
        lines.append(f"Reduced to {_describe(case, damage)}")
    stochres.save_damage(damage, args.out)
    lines += ["Assumed:"] * bool(damage.assumed) + [f"  - {text}" for text in damage.assumed]
    return 0, "\n".join([*lines, f"Wrote {args.out}"])


def _describe(case: "Case", damage: "DamageSet") -> str:
    from stochres.uncertainty.damage import cut_off

    breaks = [len(storm.repair_h) for storm in damage.storms]
    kw = [
        sum(b.p_kw for b, d in zip(case.buses, row, strict=True) if d)
        for row in cut_off(case, damage)
    ]
    weights = damage.probabilities
    return (
        f"{len(damage):,} storms. On average {weights @ breaks:,.1f} branches break and "
        f"{weights @ kw:,.0f} kW is cut off; at worst, {max(breaks):,} and {max(kw):,.0f} kW."
    )
