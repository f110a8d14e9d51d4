"""What readers share between a tracer's events and the observer: clocks, ordering, identities and buffers."""
