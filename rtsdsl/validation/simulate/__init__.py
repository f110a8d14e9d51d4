"""The model's side: its runs under the conditions of the recording."""

from rtsdsl.validation.simulate._hypothesis_test import HypothesisTest
from rtsdsl.validation.simulate._latencies import split_off_latencies
from rtsdsl.validation.simulate._model_runner import ModelRunner
from rtsdsl.validation.simulate._pairing import Pairing, pair_with_recording

__all__ = ["HypothesisTest", "ModelRunner", "Pairing", "pair_with_recording", "split_off_latencies"]
