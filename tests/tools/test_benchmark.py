"""The benchmark's rivals compute what we do, and its searches and errors can be trusted."""

import math

import numpy as np
import pytest
from benchmarks import problem, search
from benchmarks.coarsening import REGULAR, Coarsening, gaussian
from benchmarks.exponential_rivals import Method, curve, run
from benchmarks.speed import Ours

import pac_mpi as pac


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"scheme": "explicit2"},
        {"potential": pac.Regular(1.6)},
        {"potential": pac.Logarithmic(1.6, 0.01)},
        {"thermal": True},
        {"ndim": 2},
    ],
)
def test_the_textbook_agrees_only_on_the_same_problem(options):
    ours = Ours(32, 0.16, **options)
    ours.checked_textbook()
    ours.delta *= 1.01
    with pytest.raises(RuntimeError, match="differ by"):
        ours.checked_textbook()


@pytest.fixture
def coarsening(monkeypatch, tmp_path):
    """Make a small problem. This package stands in for the release, whose loops would have to be compiled."""
    monkeypatch.setattr(problem, "FOLDER", tmp_path)
    for module in "problem", "coarsening":
        monkeypatch.setattr(f"benchmarks.{module}.released", lambda: pac)
    return lambda resolution=1.5: Coarsening((24, 20), gaussian(resolution), REGULAR, span=6)


def test_an_answer_is_within_its_uncertainty_of_an_independent_solver(coarsening):
    small = coarsening()
    assert run(small, Method("etdrk4", 4, (), 0), 1, 200).error < small.uncertainty < 1e-4


def test_a_tiled_problem_has_the_errors_of_its_period(coarsening):
    small, method = coarsening(), Method("etdrk4", 4, (), 0)
    large = small.tiled(2)
    assert large.model().grid.shape == (48, 40)
    for error_on in (lambda each: run(each, method, 1, 6).error), (lambda each: each.point(dt=0.1).error):
        assert error_on(large) == pytest.approx(error_on(small), rel=1e-6)
        assert error_on(small) > 1e-5


def test_an_answer_is_computed_once_and_serves_only_its_own_problem(coarsening, monkeypatch):
    first, other = coarsening(), coarsening(1.6)
    assert abs(first.answer["u"] - other.answer["u"]).max() > 1e-3
    monkeypatch.setattr(Coarsening, "solved", None)
    assert np.array_equal(coarsening().answer["u"], first.answer["u"])


def test_a_rival_gets_its_best_shift(coarsening):
    small = coarsening()
    points = curve(small, Method("etdrk4", 4, (8, 1, 4), 6))
    assert {point.setting for point in points} == {1}
    assert points[-1].error <= 1e-3 < points[0].error


@pytest.mark.parametrize("first", [3, 90, 5000])
def test_the_work_for_an_error_is_that_of_a_known_law(first):
    def second_order(steps):
        return search.Point(10 / steps**2 if steps > 5 else math.inf, 2 * steps, None)

    assert search.convolutions_for_error(search.refined(second_order, first)) == pytest.approx(200)


@pytest.mark.parametrize("guess", [40, 300, 2000])
@pytest.mark.parametrize(("stable", "fewest"), [(10, 100), (333, 333)])
def test_the_fewest_steps_are_both_stable_and_accurate(guess, stable, fewest):
    found = search.fewest_steps(lambda steps: 0.0999 / steps if steps >= stable else math.inf, guess)
    assert fewest <= found <= 1.021 * fewest
