"""The second step: runs the model under the conditions of the recording."""

from rtsdsl.validation.simulate._simulate import SimulatedScenario, simulate

__all__ = ["SimulatedScenario", "simulate"]
