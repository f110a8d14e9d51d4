"""Private. The one shape that recordings and simulations share."""
