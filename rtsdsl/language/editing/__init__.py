"""Changes a model's text in memory, keeping its comments and layout, and checks it again."""

from rtsdsl.language.editing._draft import Draft, Edit
from rtsdsl.language.editing._editor import Editor, EditScope, NotEditableError, time_text

__all__ = ["Draft", "Edit", "EditScope", "Editor", "NotEditableError", "time_text"]
