"""What the waits, wake-ups and timers of FreeRTOS mean for jobs."""
