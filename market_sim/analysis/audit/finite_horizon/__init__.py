"""A contract of so many days, in which the window leaves slack."""
