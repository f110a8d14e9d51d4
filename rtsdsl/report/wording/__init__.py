"""The sentences and figures that the terminal, the pages and the log have in common."""

from rtsdsl.report.wording._figures import amount, exact_amount
from rtsdsl.report.wording._headlines import validation_headline

__all__ = ["amount", "exact_amount", "validation_headline"]
