"""Works out a system's tasks, priorities, triggers and locks from its runs."""
