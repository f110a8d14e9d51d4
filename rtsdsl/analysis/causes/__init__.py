"""Private. From a mismatch to the edits of the model that repair it."""
