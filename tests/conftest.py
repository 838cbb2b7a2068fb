import pytest
from hypothesis import settings
from setups import SMALL_CASE

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in a new folder that holds `small.toml`; return what it printed."""
    from pac_mpi.cli.main import main

    monkeypatch.chdir(tmp_path)
    (tmp_path / "small.toml").write_text(SMALL_CASE)

    def run(*words, status=0, **settings):
        flags = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
        found = main([*map(str, words), *flags])
        out, err = capsys.readouterr()
        assert found == status, out + err
        assert "Traceback" not in err
        assert err.count("error:") == (1 if status == 2 else err.count("error:")) <= 1
        return out + err

    return run
