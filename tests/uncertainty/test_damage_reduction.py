"""What a few storms keep of many."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from stochres import InputError, draw_damage, load_case, load_damage, reduce_damage, save_damage
from stochres.uncertainty.damage import DamageSet, Storm, cut_off
from stochres.uncertainty.damage_risk import risk_of
from tests.builders import bus, small_case


@cache
def drawn():
    case = load_case("bw33-storm")
    return case, draw_damage(case, 300, wind=20)


def mean_kw(case, damage):
    return damage.probabilities @ cut_off(case, damage) @ [each.p_kw for each in case.buses]


@pytest.mark.parametrize("count", [1, 2, 3, 4, 20])
def test_the_mean_load_cut_off_is_kept(count):
    case, many = drawn()
    few = reduce_damage(case, many, count)
    assert (len(few), few.probabilities.sum()) == (count, pytest.approx(1))
    assert mean_kw(case, few) == pytest.approx(mean_kw(case, many), rel=1e-6 if count > 1 else 0.02)


def test_it_is_kept_where_the_dearest_storms_are_not_the_largest():
    rng, lines = np.random.default_rng(0), ["1-2", "1-3", "1-4"]
    case = small_case([bus(1), bus(2, 10, shed_per_kwh=9000.0), bus(3, 900), bus(4, 70)], lines)
    for count in [2, 3, 4, 6] * 5:
        broken = ({line: None for line in lines if rng.random() < 0.3} for _ in range(8))
        many = DamageSet(tuple(map(Storm, "abcdefgh", rng.dirichlet(np.ones(8)), broken)))
        few = reduce_damage(case, many, count)
        assert mean_kw(case, few) == pytest.approx(mean_kw(case, many), rel=1e-4)


def test_one_storm_that_cannot_keep_it_gives_a_warning(caplog):
    case = small_case([bus(1), bus(2, 100)], ["1-2"])
    reduce_damage(case, DamageSet((Storm("a", 0.5, {}), Storm("b", 0.5, {"1-2": None}))), 1)
    assert "no single storm cuts off the mean load" in caplog.text


def test_the_risk_in_all_storms_goes_with_the_file_while_it_fits(tmp_path):
    (case, many), path = drawn(), tmp_path / "few.csv"
    save_damage(reduce_damage(case, reduce_damage(case, many, 9), 4), path)
    few = load_damage(case, path)
    assert replace(risk_of(case, few), kept=None) == risk_of(case, many)
    meshed = replace(case, branches=tuple(replace(b, closed=True) for b in case.branches))
    assert risk_of(meshed, few).storms == 4
    assert risk_of(case, replace(few, storms=many.storms[:4])).storms == 4
    (tmp_path / "few.risk.json").write_text("{")
    with pytest.raises(InputError, match=r"few\.risk\.json: invalid json"):
        load_damage(case, path)
