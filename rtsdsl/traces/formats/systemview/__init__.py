"""Reads SEGGER SystemView."""
