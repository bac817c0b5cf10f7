"""What each EV of a large sampled fleet saves, without a new solve for each."""
