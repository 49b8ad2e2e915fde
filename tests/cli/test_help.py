"""--help is short and true; --help-all is whole."""

import pytest

from sparkalign.cli.main import COMMANDS, DROP_INS
from sparkalign.runtime.options import flag


@pytest.fixture
def help_of(cli, capfd, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")

    def printed(*words):
        with pytest.raises(SystemExit, match="0"):
            cli(*words)
        return capfd.readouterr().out

    return printed


@pytest.mark.parametrize("name", [*COMMANDS, *DROP_INS])
def test_help_has_an_example(name, help_of):
    assert f"example:\n  sparkalign {name} " in help_of(name, "--help")


@pytest.mark.parametrize("name", COMMANDS)
def test_help_is_one_screen_and_help_all_has_every_flag(name, help_of):
    brief, whole = help_of(name, "-h"), help_of(name, "--help-all")
    assert brief.count("\n") <= 28 and all(flag(key) in whole for key in COMMANDS[name].keys)
    assert all(flag(key) in brief for key in COMMANDS[name].required)
    assert "--help-all" in brief or all(flag(key) in brief for key in COMMANDS[name].keys)


def test_defaults_are_those_of_the_default_run(help_of):
    aligning, decoding = (" ".join(help_of(name, "--help-all").split()) for name in ("align", "decode"))
    assert "of a link (default: 0.55; with --model: 0.25)" in aligning
    assert "(default: 0.01 or 0.3 or 7, by the corpus's size; with --model: 0)" in aligning
    assert "of a link (default: the model's own)" in decoding


def test_the_short_help_shows_defaults_too(help_of):
    assert "of a link (default: 0.55" in " ".join(help_of("align", "--help").split())
