"""The discrete-event loop and the real-time kernel that it simulates. Numba compiles all of it."""
