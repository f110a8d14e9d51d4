"""Checks nodes, links, buses and messages, and turns them into a task that moves the messages."""
