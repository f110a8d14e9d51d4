"""Private. The work on files and folders that the commands, the daemon and the Python API share."""
