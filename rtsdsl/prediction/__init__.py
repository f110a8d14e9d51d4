"""Answers questions with a model that is trusted.

- `estimates`: a steady-state mean, with its confidence interval.
- `search`: provokes a worst case, and keeps a witness that replays it.
- `bounds`: proves a bound on each task's response time.
"""
