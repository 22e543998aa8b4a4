"""One run of any method: its settings, its view of the problem, its loop and its certificate."""
