"""The styles of the greedy restoration, each chosen in the light of the best so far."""

import random
from collections.abc import Iterator
from dataclasses import replace
from itertools import count

from stochres.solve.heuristics._forest import Link
from stochres.solve.heuristics._mobile import first_stays
from stochres.solve.heuristics._moment import KEEN, Style
from stochres.solve.heuristics._proposals import Pass, Proposals


def styles_to_try(proposals: Proposals, draws: random.Random, effort: float) -> Iterator[Style]:
    network, more = proposals.network, effort**0.5
    keen = Style(exchanges=round(KEEN.exchanges * more), shuffles=round(KEEN.shuffles * more))
    relief = bool(network.droppable or network.case.repairable)

    def leads_backward() -> bool:
        return proposals.leader is not None and proposals.leader.style.foresight == "none"

    def like_leader(style: Style) -> Style:
        return replace(style, pooled=bool(proposals.leader and proposals.leader.style.pooled))

    def backward(style: Style, *, keep_units: bool = True) -> Style:
        leader = proposals.leader
        return style.backward(leader.outcome.forests[-1] if leader and keep_units else None)

    yield backward(keen) if leads_backward() else keen
    if len(network.grid.masters) > 1:
        yield replace(backward(keen) if leads_backward() else keen, pooled=True)
    if leads_backward():
        yield like_leader(keen)
    elif network.can_plan_backwards:
        yield like_leader(backward(keen, keep_units=bool(network.case.repairable)))
    for _ in range(2):
        if proposals.leader and (moved := _with_unit_moved(proposals.leader, draws, keen)):
            yield moved
    if not leads_backward():
        yield from [replace(keen, foresight="first")] * relief
        yield replace(keen, patient=False, noise=0.1)
    arrivals = sorted(t for t in network.mobile.arrivals if t < network.periods)
    for _ in count():
        style = replace(
            keen,
            seed=draws.getrandbits(32),
            noise=draws.choice([0.1, 0.3, 0.6, 1.0]),
            patient=draws.random() < 0.7,
            pooled=draws.random() < 0.4,
            foresight=draws.choice(["first", "last", "last"]) if relief else "last",
            send_from=0 if network.static else draws.choice([0, 0, 0, *arrivals[:4]]),
        )
        if network.can_plan_backwards and draws.random() < (0.85 if leads_backward() else 0.25):
            style = backward(replace(style, send_from=0), keep_units=draws.random() < 0.6)
        if proposals.leader and draws.random() < 0.3:
            style = _with_unit_moved(proposals.leader, draws, keen) or style
        yield style


def _with_unit_moved(leader: Pass, draws: random.Random, keen: Style) -> Style | None:
    """The leader's style with one unit at another site, most likely where much stays dark."""
    forests = leader.outcome.forests
    network, stays = forests[0].network, first_stays(forests[-1].stays)
    mobile, at_stake = network.mobile, dict.fromkeys(network.mobile.sites, 0.0)
    sound = network.normal & ~network.switches(network.case.faults)
    for period in range(0, network.periods, network.periods // 6 + 1):
        for bus in at_stake:
            if (zone := network.zone[bus]) not in forests[period].links:
                section = forests[period].section(Link(zone, bus=bus), sound)
                at_stake[bus] += network.value[period, [link.zone for link in section]].sum()
    options = [
        (moved, bus, own)
        for bus in mobile.sites
        for number, own in enumerate(stays)
        if (moved := mobile.sent_instead(stays, number, bus)) and moved != stays
    ]
    if not options or network.static:
        return None
    usual = (sum(at_stake.values()) or 1.0) / len(at_stake) / 10
    # An idle unit is the first to go, and then one of several at a site.
    company = [stay.bus for own in stays for stay in own[-1:]]
    odds = [
        (at_stake[bus] + usual) * (company.count(own[-1].bus) ** 2 if own else 9)
        for _, bus, own in options
    ]
    ((moved, *_),) = draws.choices(options, odds)
    return replace(leader.style, exchanges=keen.exchanges, shuffles=keen.shuffles, stays=moved)
