"""`check` refuses the fields and masks that `run` does, and no others."""

import numpy as np
import pytest

PRIMES = [1009, 1013, 1019]


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial__u": "log(x)"}, "the initial u is NaN or infinite at 630 of 1080 points"),
        ({"initial__u": "{type='uniform', high=2}"}, "the initial u lies outside [-1, 1]"),
        ({"mask__solid": 1}, "no point is open"),
        ({"mask__solid": "2 + x"}, "no point is open"),
        ({"mask__solid": "sqrt(x)"}, "mask.solid is NaN or infinite at 540 of 1080 points"),
        ({"mask__solid": "x > 0", "mask__value": 2}, "mask.value lies outside [-1, 1]"),
        ({"mask__solid": "x > 0", "mask__value": "3*x"}, "at 270 of 450 points"),
        ({"mask__solid": "x > 0", "mask__value": "log(x)"}, "mask.value is NaN or infinite"),
        ({"mask__solid": "{file='solid.npy'}", "mask__value": 2}, "mask.value lies outside [-1, 1]"),
    ],
    ids=str,
)
def test_both_refuse(cli, command, keys, message):
    np.save("solid.npy", np.indices((12, 10, 9))[0] < 2)
    assert message in cli(command, "small.toml", status=2, **keys)


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize("solid", ["x > 0.7", "{file='solid.npy'}"])
def test_a_value_need_be_within_bounds_only_in_the_solid(cli, command, solid):
    np.save("solid.npy", np.indices((12, 10, 9))[0] > 10)
    assert "mask." not in cli(command, "small.toml", mask__solid=solid, mask__value="3*x - 2", time__end=0.01)


def test_a_mask_without_a_solid_is_warned_of(cli):
    assert "warning: mask.solid is nowhere above 0" in cli("check", "small.toml", mask__solid="x > 5")


def test_a_sample_of_a_large_grid_proves_nothing_about_the_other_points(cli):
    channel = "abs(x + 0.998) > 0.001"
    assert "there may be no open point" in cli("check", "small.toml", grid__shape=PRIMES, mask__solid=channel)
    assert "no point is open" in cli("check", "small.toml", status=2, grid__shape=PRIMES, mask__solid=1)


def test_sizes_without_divisors_are_sampled_too(cli):
    assert "outside [-1, 1]" in cli("check", "small.toml", status=2, grid__shape=PRIMES, initial__u="x + 1")


def test_check_prints_what_a_run_would_warn_of_a_file(cli):
    cli("run", "small.toml", "--out=first", time__end=0.05)
    keys = {
        "grid__bounds": "[[-1, 1], [0, 1.5], [0, 0.4]]",
        "initial__u__file": "first/snapshots/step_000000005.vtkhdf",
    }
    warned = [line for line in cli("check", "small.toml", **keys).splitlines() if "warning" in line]
    assert len(warned) == 1 and "step_000000005" in warned[0]
