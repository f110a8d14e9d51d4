"""Reads rtsdsl's own CSV tables of events, jobs and latencies."""
