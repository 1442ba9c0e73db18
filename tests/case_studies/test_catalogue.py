import pytest

from slabwise.case_studies.__main__ import main
from slabwise.case_studies.public_data import MissingDataError, data_file


def test_the_command_writes_a_table_and_a_figure(tmp_path):
    assert main(["nile", "--quick", "--out", str(tmp_path)]) == 0
    assert "| --- |" in (tmp_path / "nile.md").read_text(encoding="utf-8")
    assert (tmp_path / "nile.png").read_bytes().startswith(b"\x89PNG")


def test_a_missing_file_is_named_with_its_source(monkeypatch, tmp_path):
    monkeypatch.setenv("SLABWISE_DATA", str(tmp_path))
    with pytest.raises(MissingDataError, match=r"ozone35\.csv.*BayesVarSel"):
        data_file("ozone35.csv")


def test_an_unknown_study_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["nonesuch"])
    assert "there is no study 'nonesuch'" in capsys.readouterr().err
