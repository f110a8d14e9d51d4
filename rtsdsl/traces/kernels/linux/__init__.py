"""Works out what the events of the Linux scheduler mean for jobs."""
