"""Changes a model's text in memory, keeping its comments and layout, and checks it again.

An `Editor` turns changes into replacements in the text of a `Draft`. `Draft.edited` applies them, and
`Draft.edits_since` gives the changed lines to show to a user.
"""

from rtsdsl.language._literals import time_text
from rtsdsl.language.editing._draft import Draft, Edit
from rtsdsl.language.editing._editor import Editor, EditScope, NotEditableError

__all__ = ["Draft", "Edit", "EditScope", "Editor", "NotEditableError", "time_text"]
