"""Reads the text that Linux's ftrace, trace-cmd, systrace and perf script write."""
