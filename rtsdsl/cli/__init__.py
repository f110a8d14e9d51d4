"""The `rtsdsl` command: it parses arguments, calls `project`, and prints. It offers nothing to other packages."""
