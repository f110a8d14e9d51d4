"""Private. Trace files to one event stream, through one job builder, to an observation; and writers."""
