"""Upper bounds on response times, by analysis."""
