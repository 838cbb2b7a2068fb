"""tools/reproduce keeps a study's numbers, and reports from them again without computing."""

import pytest
from studies import cubic
from studies.__main__ import main


def test_a_study_is_redrawn_from_its_numbers(tmp_path, monkeypatch):
    main(["cubic", "--out", str(tmp_path)])
    picture, tables = tmp_path / "cubic-crystal.png", tmp_path / "cubic.md"
    before = picture.read_bytes(), tables.read_bytes()
    picture.unlink()
    tables.unlink()
    monkeypatch.delattr(cubic, "measure")
    main(["cubic", "--out", str(tmp_path), "--redraw"])
    assert (picture.read_bytes(), tables.read_bytes()) == before


@pytest.mark.parametrize(("words", "cause"), [(["cubik"], "no study"), (["cubic", "--redraw"], "no numbers")])
def test_a_mistake_is_refused(tmp_path, capsys, words, cause):
    with pytest.raises(SystemExit, match="2"):
        main([*words, "--out", str(tmp_path)])
    assert cause in capsys.readouterr().err
