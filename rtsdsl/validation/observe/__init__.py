"""The target's side: what a recording shows, and the conditions under which it was made."""

from rtsdsl.validation.observe._name_matching import in_model_terms

__all__ = ["in_model_terms"]
