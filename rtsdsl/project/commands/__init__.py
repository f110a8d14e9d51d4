"""Does the work of each command, in a module of its name. `validate` is the main job."""
