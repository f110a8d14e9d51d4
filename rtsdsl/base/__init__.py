"""Offers what every other package may use. It knows nothing of models or traces.

- `errors`: the exceptions, each of which gives a place, a cause and a remedy.
- `units`, `phrases`: times, numbers, counts and lists as text.
- `defaults`: the defaults that the commands' help shows.
- `encoding`, `output`, `resources`: decoding users' files, writing our own, and finding those that ship with rtsdsl.
- `spreadsheets`: what a failed formula leaves in a cell.
- `shell`, `locking`: spelling a command for this system's shell, and locking a file.
- `cache`: results that are kept from one process to the next.
- `cores`: how many there are to work on.
- `progress`: how long work reports to whoever waits for it.
- `arrays`, `scratch`, `jit`: the types of numpy arrays, arrays in temporary files, and the compilation of hot loops.
"""

import time

# A file of the program that has changed since then may not hold the code that is running.
IMPORTED_AT = time.time_ns()
