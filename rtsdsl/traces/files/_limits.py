"""Sets the limits on what one trace file may hold. docs/traces.md and docs/binary-formats.md state the figures."""

LARGEST_CONTENT = 64 * 2**30
# Recordings pack 5 to 20 times. A file far beyond that is refused early, not after gigabytes.
HIGHEST_PACKING = 200
PACKING_CHECKED_FROM = 32 * 2**20

# Of one archive, with all that lie in it. It is unpacked into the temporary folder.
LARGEST_ARCHIVE = 8 * 2**30
MOST_MEMBERS = 20_000
DEEPEST_ARCHIVE = 2
DEEPEST_FOLDER = 32

LARGEST_WORKBOOK = 2**28  # unpacked; it is read whole
MOST_CELLS = 10_000_000  # of a sheet: its rows times its columns
MOST_EDGES = 10_000_000  # of the pins of tasks, which are kept whole

LARGEST_DUMP = 2**28  # of a target's ring buffer, which is read whole

LONGEST_LINE = 2**16
LONGEST_NAME = 1000
MOST_NAMES = 50_000  # of tasks, and again of objects
MOST_RUNS = 100_000
MOST_CORES = 4096
MOST_NAMES_IN_RUNS = 2_000_000  # tasks and objects, times runs: each pair has a state of its own
MOST_TEXTS = 500_000  # all names that tasks and objects ever have

MOST_PENDING_POSTS = 2_000_000  # of all objects together
MOST_FACTS = 2_000_000  # that the first pass over a Zephyr trace keeps for the second
