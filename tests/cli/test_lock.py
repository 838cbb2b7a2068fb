"""The folder's lock, as another process and a cluster's file system see it."""

import errno
import fcntl
import os
import signal

import launch
import pytest

import pac_mpi as pac
from pac_mpi.io.run_folder import RunFolder
from pac_mpi.runs import lock


def is_locked(path):
    script = "import fcntl, sys; fcntl.lockf(open(sys.argv[1], 'a'), fcntl.LOCK_EX | fcntl.LOCK_NB)"
    return "BlockingIOError" in launch.python("-S", "-c", script, path / ".lock").stderr


def test_a_second_run_in_the_process_is_refused_and_does_not_free_the_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_PATIENCE", 0)
    (tmp_path / "run").mkdir()
    (tmp_path / "link").symlink_to("run")
    first, second = (lock.FolderLock(RunFolder(tmp_path / name)) for name in ("run", "link"))
    first.acquire()
    with pytest.raises(pac.InputError, match="in use by another run"):
        second.acquire()
    second.release()
    assert is_locked(tmp_path / "run")
    first.release()
    assert not is_locked(tmp_path / "run")
    second.acquire()
    second.release()


def test_a_lock_whose_file_its_holder_removed_is_taken_anew(tmp_path, monkeypatch):
    lockf, folder = fcntl.lockf, lock.FolderLock(RunFolder(tmp_path))

    def after_removal(*arguments):
        (tmp_path / ".lock").unlink()
        monkeypatch.undo()
        lockf(*arguments)

    monkeypatch.setattr(fcntl, "lockf", after_removal)
    folder.acquire()
    assert is_locked(tmp_path)
    folder.release()


@pytest.fixture
def refusals(monkeypatch):
    """A list of calls. While there is one, the lock is another run's, and each attempt on it makes the next."""
    lockf, calls = fcntl.lockf, []

    def held(*arguments):
        if calls:
            calls.pop(0)()
            raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
        lockf(*arguments)

    monkeypatch.setattr(fcntl, "lockf", held)
    monkeypatch.setattr(lock, "_PATIENCE", 0.25)
    return calls


def test_a_resume_waits_for_the_lock_of_a_dead_node(cli, refusals):
    cli("run", "small.toml", "--out=run", time__end=0.01)
    refusals += [lambda: None] * 6
    assert cli("resume", "run", time__end=0.02).count("waiting up to 5m00s for the lock") == 1


@pytest.mark.parametrize(
    ("meanwhile", "flags"),
    [
        (lambda: os.utime("run/.lock"), []),
        (lambda: signal.raise_signal(signal.SIGTERM), []),
        (lambda: None, ["--stall-timeout=0.4s"]),
        (lambda: None, ["--wall-time=0.4s"]),
    ],
    ids=["the holder lives", "a signal", "the stall time-out", "the wall time"],
)
def test_the_wait_for_a_lock_ends(cli, refusals, meanwhile, flags):
    refusals += [meanwhile] * 30
    before = {number: signal.getsignal(number) for number in (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)}
    assert "in use by another run" in cli("run", "small.toml", "--out=run", *flags, status=2)
    for number, handler in before.items():
        signal.signal(number, handler)


def test_without_locks_a_run_warns_and_goes_on(cli, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "lockf", unsupported)
    assert "has no locks" in cli("run", "small.toml", time__end=0.01)
