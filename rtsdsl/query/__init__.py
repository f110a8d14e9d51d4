"""Answers a checked query on an observation.

`ask` does it in one step. For runs that come in batches, `tallies_of` reduces each batch, `joined_tallies` joins the
results, and `answer` gives the value with its confidence interval. `tally` and `evaluate_tally` do the same for a
single aggregate, and `operand_values` gives the values themselves. `with_chains`, `hops_of`, `longest_span`,
`chain_warnings` and `message_rows` are for chains and networks.
`widened_by` joins an interval with that of other runs, where `has_sampled_interval`.
"""

from rtsdsl.query._answers import (
    Answer,
    Tallies,
    answer,
    ask,
    blocks_per_run,
    evaluate_by_group,
    has_sampled_interval,
    joined_tallies,
    tallies_of,
    widened_by,
)
from rtsdsl.query._chains import chain_warnings, hops_of, longest_span, with_chains
from rtsdsl.query._messages import frame_series, message_rows, with_frame_series
from rtsdsl.query._per_run import pooled_quantiles, reduce_groups, reduce_runs
from rtsdsl.query._series import needs_relations
from rtsdsl.query._tallies import EXTREMES, evaluate_tally, operand_values, tally

__all__ = [
    "EXTREMES",
    "Answer",
    "Tallies",
    "answer",
    "ask",
    "blocks_per_run",
    "chain_warnings",
    "evaluate_by_group",
    "evaluate_tally",
    "frame_series",
    "has_sampled_interval",
    "hops_of",
    "joined_tallies",
    "longest_span",
    "message_rows",
    "needs_relations",
    "operand_values",
    "pooled_quantiles",
    "reduce_groups",
    "reduce_runs",
    "tallies_of",
    "tally",
    "widened_by",
    "with_chains",
    "with_frame_series",
]
