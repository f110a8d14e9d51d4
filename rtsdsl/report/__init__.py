"""Private. Results to HTML, terminal text, JSON and JUnit."""
