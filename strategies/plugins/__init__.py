"""What strategies, payment rules and windows share as plug-ins, and the slips in users' own."""
