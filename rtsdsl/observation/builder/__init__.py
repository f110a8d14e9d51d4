"""Offers `JobBuilder`, which turns the events of a trace or a simulation into the rows of an observation's tables."""

from rtsdsl.observation.builder._builder import JobBuilder

__all__ = ["JobBuilder"]
