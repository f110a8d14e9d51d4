"""Runs the command for `python -m rtsdsl`."""

from rtsdsl.cli._main import main

main()
