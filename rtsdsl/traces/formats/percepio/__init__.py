"""Reads Percepio TraceRecorder."""
