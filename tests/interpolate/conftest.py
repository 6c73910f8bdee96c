import pytest

from fem_transport._cli.main import main
from fem_transport._tasks.interpolate import pair


@pytest.fixture
def faded(monkeypatch):
    """Puts a cross-fade, whose values are known, in the place of the matching. Lists its calls."""
    calls = []

    def fade(first, last, spacing, fractions, options, weights):
        calls.append(
            {"first": first, "last": last, "spacing": spacing, "weights": weights} | vars(options)
        )
        return (first + fraction * (last - first) for fraction in fractions)

    monkeypatch.setattr(pair, "in_between", fade)
    monkeypatch.setattr(pair, "is_cut", lambda *_: False)
    return calls


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The command, in this process and in an empty folder. Gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def call(words, status=0):
        found = main(["interpolate", *words.split()])
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.out + printed.err

    return call
