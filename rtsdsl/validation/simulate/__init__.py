"""The model's side: its runs under the conditions of the recording."""

from rtsdsl.validation.simulate._model_runner import ModelRunner
from rtsdsl.validation.simulate._pairing import Pairing, pair_with_recording

__all__ = ["ModelRunner", "Pairing", "pair_with_recording"]
