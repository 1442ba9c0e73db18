import pytest

from slabwise.inference import work


@pytest.mark.parametrize(("is_long", "progressbar"), [(True, True), (True, False), (False, True)])
def test_only_long_work_shows_progress_and_only_on_request(
    is_long, progressbar, capsys, monkeypatch
):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(work, "_QUIET_SECONDS", -1 if is_long else 1e9)
    with work.working(progressbar, None) as progress:
        progress.report("[stage]")
    printed = capsys.readouterr()
    assert ("[stage]" in printed.err) == (is_long and progressbar)
    assert printed.out == ""
