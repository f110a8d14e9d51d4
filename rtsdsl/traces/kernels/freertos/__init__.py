"""Works out what the waits, wake-ups and timers of FreeRTOS mean for jobs."""
