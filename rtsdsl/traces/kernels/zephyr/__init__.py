"""What the calls of Zephyr mean for jobs."""
