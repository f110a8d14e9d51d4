"""The search algorithms, and the restarts that they run in."""
