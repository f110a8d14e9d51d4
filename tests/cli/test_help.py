import pytest
import typer.main

from rtsdsl.cli._main import app


@pytest.mark.parametrize("command", typer.main.get_command(app).commands.values(), ids=lambda command: command.name)
def test_each_commands_help_has_an_example(command):
    assert f"Example: rtsdsl {command.name} " in command.help
