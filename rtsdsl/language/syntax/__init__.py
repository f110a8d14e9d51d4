"""Parses text into a syntax tree, by the grammar in `grammar/rts.lark`."""
