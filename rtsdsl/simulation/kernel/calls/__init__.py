"""Carries out the calls that tasks make on queues, semaphores, timers and each other."""
