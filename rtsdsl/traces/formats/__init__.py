"""The trace formats, each a module or a folder. `_registry.py` lists them."""
