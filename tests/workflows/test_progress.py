from itertools import count

from negawatt.pipelines.cli import progress as terminal
from negawatt.workflows import progress
from negawatt.workflows.steps import Key


def test_a_long_step_says_how_far_it_is_and_a_quick_one_says_nothing(monkeypatch):
    for seconds_each, expected in ((0.01, []), (0.6, ["2 of 4 files", "4 of 4 files"])):
        monkeypatch.setattr(progress, "monotonic", count(0, seconds_each).__next__)
        said = []
        assert list(progress.with_progress("abcd", 4, "files", said.append)) == list("abcd")
        assert said == expected


def test_a_log_gets_a_line_of_progress_now_and_then(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "perf_counter", count(0, 6).__next__)
    with terminal.TerminalProgress() as observer:
        for done in range(1, 5):
            observer.progress(Key("ami_loads", 2024, "Kern"), f"{done} of 4 batches of meters")
    assert capsys.readouterr().err == "Working on ami_loads 2024 Kern: 3 of 4 batches of meters\n"
