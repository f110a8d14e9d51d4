"""The conditions under which runs were recorded, and how to run a model under the same ones."""

from rtsdsl.validation.conditions._model_runner import ModelRunner

__all__ = ["ModelRunner"]
