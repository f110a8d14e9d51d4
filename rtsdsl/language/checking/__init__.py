"""Checks the syntax tree of one scenario, and gives its `System`.

`_symbols` gathers the names, and `_checker` then leads the work. `expressions/`, `statements/` and `networks/` check
their parts of the text, and the modules of rules check what must hold across declarations.
"""
