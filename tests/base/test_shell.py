"""Commands are spelled for the shell of the system. The Windows spellings follow the rules of its C runtime."""

import pytest

from rtsdsl.base.shell import command_line


@pytest.mark.parametrize(
    ("word", "on_windows", "on_linux"),
    [
        (r"demo\model.rts", r"demo\model.rts", r"'demo\model.rts'"),
        ("my rig\\", r'"my rig\\"', r"'my rig\'"),
        ("R&D", '"R&D"', "'R&D'"),
        ('a.trace="x"', '"a.trace=""x"""', """'a.trace="x"'"""),
        ("", '""', "''"),
    ],
)
def test_quoting(word, on_windows, on_linux):
    assert command_line(["rtsdsl", word], "win32") == f"rtsdsl {on_windows}"
    assert command_line(["rtsdsl", word], "linux") == f"rtsdsl {on_linux}"
