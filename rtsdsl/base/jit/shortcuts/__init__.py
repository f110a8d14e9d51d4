"""Spares numba work that rtsdsl's code does not need. Nothing here changes what that code does.

Only this package uses numba's inner parts. With a release that it was not tested with, it is left out.
"""

import numba

ARE_TESTED = numba.__version__.startswith("0.68.")
