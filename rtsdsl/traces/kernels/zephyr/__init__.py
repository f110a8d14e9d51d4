"""Works out what the calls of Zephyr mean for jobs."""
