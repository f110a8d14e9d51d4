"""What the events of the Linux scheduler mean for jobs."""
