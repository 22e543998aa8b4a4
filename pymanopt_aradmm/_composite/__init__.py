"""A problem as the user states it: f, the terms with their maps, and their sum."""
