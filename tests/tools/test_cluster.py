"""The simulated cluster replays the calls that real ranks make, and its times can be trusted."""

import shutil

import pytest
from benchmarks.cluster.calls import Message, Reduction, Wait
from benchmarks.cluster.replay import Cluster, replayed_seconds
from launch import python


def test_16_real_ranks_make_the_calls_that_are_replayed(request):
    paths = {"PYTHONPATH": f"{request.config.rootpath}:{request.config.rootpath / 'tools'}"}
    result = python("-m", "benchmarks.cluster.steps", ranks=16, env=paths)
    assert result.returncode == 0 and "calls of 16 real ranks" in result.stdout, result.stderr


@pytest.mark.skipif(not shutil.which("smpirun"), reason="needs SimGrid")
@pytest.mark.parametrize(("apart", "work", "expected"), [(2, 0.0, 0.16), (2, 0.1, 0.16), (2, 0.3, 0.3), (1, 0.1, 0.1)])
def test_the_ranks_of_a_node_share_its_link_and_work_hides_messages(apart, work, expected):
    """On each of two nodes, two ranks swap 1 GB with their partners."""
    calls = [
        [Message(True, rank ^ apart, 0, 10**9), Message(False, rank ^ apart, 0, 10**9), Wait((0, 1)), Reduction(8)]
        for rank in range(4)
    ]
    # SimGrid leaves about a tenth of a link to its protocol.
    assert expected <= replayed_seconds(calls, [0, 0, work, 0, 0], Cluster(ranks_on_a_node=2)) < 1.15 * expected
