"""What each command does, from the files that it reads to those that it writes.

The command line, the daemon and the Python API all call this package.

- `commands`: a module for each command.
- `options`: the flags that commands share.
- `sources`: models and traces, as a command line names them.
- `layout`: where things are in a project folder.
- `destination`, `pages`: where a verdict goes, and the marks on pages that are already written.
- `status`: a project's models, their past verdicts, and whether those are current.
"""
