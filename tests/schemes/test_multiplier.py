"""The search for the κ of conserved mass, against exact sums."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from setups import POTENTIALS, potential

from pac_mpi.schemes.mass import REMEMBERED, Gains, Window, find_multiplier, guess_multiplier, rises_and_kinks


def searched(prox, target, first, lam, dtype=np.float64):
    """How far the mean of `prox` at the κ found is from `target`, in units of round-off, and the number of rounds."""
    rounds, round_off = [], float(np.finfo(dtype).eps)

    def gains_in(window, allowance):
        rounds.append(window)
        low, centre, high = map(prox, window.trials())
        rest = np.array(rises_and_kinks(low, centre, high, allowance)) / centre.size
        return Gains(math.fsum(centre) / centre.size - target, *rest.tolist())

    u = prox(find_multiplier(gains_in, first, lam, round_off))
    return abs(math.fsum(u) / u.size - target) / round_off, len(rounds)


def prox_of(well, zeta, lam):
    def prox(kappa):
        well.prox(zeta + kappa, lam, 1.0, out := np.empty_like(zeta))
        return out

    return prox


@settings(max_examples=400, derandomize=True, deadline=None)
@given(
    name=st.sampled_from(POTENTIALS),
    dtype=st.sampled_from([np.float64, np.float32]),
    seed=st.integers(0, 1000),
    points=st.sampled_from([1, 2, 30, 2000]),
    lam=st.sampled_from([0.5, 11.0, 1e6]),
    spread=st.sampled_from([0, 1e-6, 0.5, 3]),
    miss=st.floats(-14, 1),
    width=st.floats(-20, 1),
)
def test_the_mean_is_met_to_round_off_from_any_guess(name, dtype, seed, points, lam, spread, miss, width):
    random = np.random.default_rng(seed)
    prox = prox_of(potential(name), (lam * spread * random.uniform(-1, 1, points)).astype(dtype), lam)
    kappa = lam * random.uniform(-0.5, 0.5) * (seed % 2)
    first = Window(kappa + lam * random.choice([-1, 1]).item() * 10**miss, lam * 10**width)
    error, rounds = searched(prox, math.fsum(prox(kappa)) / points, first, lam, dtype)
    assert error < 4
    assert rounds < 50


@pytest.mark.parametrize("name", POTENTIALS)
def test_a_good_guess_takes_one_round_and_a_fair_one_two(name):
    prox = prox_of(potential(name), 11 * np.random.default_rng(0).uniform(-1.1, 1.1, 1000), 11)
    target = math.fsum(prox(0.3)) / 1000
    assert [searched(prox, target, Window(0.3 + miss, 3 * miss), 11)[1] for miss in (1e-6, 1e-3)] == [1, 2]


def test_the_search_ends_when_round_off_steps_over_the_mean():
    error, rounds = searched(lambda kappa: np.copysign([3e-16], kappa), 0, Window(1e-13, 0), 200)
    assert error < 2 and rounds < 15


def test_the_guess_follows_two_sweeps_in_turn_but_not_noise():
    times = -np.arange(REMEMBERED + 1.0)
    following, *earlier = (0.1 + 0.01 * times - 0.001 * times**2 + 0.02 * (times % 2)).tolist()
    assert guess_multiplier(earlier) == pytest.approx((following, 0), abs=1e-15)
    noise = [0.3, -0.2, -0.1, 0.2, 0.1, -0.3, -0.3, 0.1]
    centre, width = guess_multiplier(noise)
    assert centre == noise[0] and width >= np.ptp(noise)
