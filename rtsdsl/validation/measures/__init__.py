"""What is compared: the measures, and their values for each run of one side."""
