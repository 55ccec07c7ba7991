import pytest
from hypothesis import given
from hypothesis import strategies as st

from mechanisms.circuits import Circuit, Wiring
from mechanisms.fit import Claim, Turns

WIRING = Wiring(
    [
        Circuit(id="main", limit_amps=50, limit_kw=25),
        Circuit(id="sub", parent="main", limit_amps=20),
    ]
)
PHASES = [["L1"], ["L2"], ["L1", "L2"], ["L1", "L2", "L3"]]


def claim(key, amps, loads=None, min_amps=6, max_amps=32):
    return Claim(
        key=key, amps=amps, min_amps=min_amps, max_amps=max_amps, loads=loads or {"fuse": 1}
    )


@given(
    st.lists(
        st.tuples(
            st.floats(allow_nan=True),
            st.sampled_from(["main", "sub"]),
            st.sampled_from(PHASES),
            st.integers(6, 10),
        ),
        max_size=14,
    )
)
def test_any_plan_is_fitted_within_every_limit_and_never_below_the_minimum(cars):
    claims = [
        claim(n, amps, WIRING.loads(circuit, lines, 230 * len(lines)), least)
        for n, (amps, circuit, lines, least) in enumerate(cars)
    ]
    turns = Turns()
    for _ in range(4):
        granted = turns.fit(claims, WIRING.limits)
        turns.next_slot()
        assert all(
            granted[c.key] == 0 or (c.amps > 0 and c.min_amps <= granted[c.key] <= 32)
            for c in claims
        )
        assert sum(granted[n] * 230 * len(car[2]) for n, car in enumerate(cars)) <= 25_000
        for line in ("L1", "L2", "L3"):
            on_line = [(granted[n], car[1]) for n, car in enumerate(cars) if line in car[2]]
            assert sum(amps for amps, _ in on_line) <= 50
            assert sum(amps for amps, circuit in on_line if circuit == "sub") <= 20


def test_a_plan_that_fits_is_kept():
    assert Turns().fit([claim("a", 16), claim("b", 6), claim("c", 0)], {"fuse": 40}) == {
        "a": 16,
        "b": 6,
        "c": 0,
    }


@pytest.mark.parametrize(
    ("shares", "room"), [([5] * 4, 20), ([1] * 11, 11), ([26, 3, 3], 32), ([1, 2, 3, 4], 10)]
)
def test_each_car_gets_its_share_on_average(shares, room):
    turns, totals = Turns(), [0] * len(shares)
    for _ in range(400):
        granted = turns.fit([claim(n, share) for n, share in enumerate(shares)], {"fuse": room})
        turns.next_slot()
        totals = [total + granted[n] for n, total in enumerate(totals)]
    assert [total / 400 for total in totals] == pytest.approx(shares, abs=0.15)


def test_a_newcomer_is_not_starved_by_old_credit():
    turns = Turns()
    claims = [claim(n, 3.6, max_amps=6) for n in range(3)]
    for _ in range(500):
        turns.fit(claims, {"fuse": 11})
        turns.next_slot()
    served = 0
    for _ in range(12):
        served += turns.fit([*claims, claim("new", 3.6, max_amps=6)], {"fuse": 11})["new"]
        turns.next_slot()
    assert served >= 12
