"""A table of charging sessions -> stays -> a deadline a day -> the fleet."""
