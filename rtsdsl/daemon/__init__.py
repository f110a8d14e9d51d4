"""Private. Watches a project folder and keeps its reports current."""
