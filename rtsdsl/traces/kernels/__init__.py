"""What the events of each kernel mean for jobs, whichever tracer recorded them."""
