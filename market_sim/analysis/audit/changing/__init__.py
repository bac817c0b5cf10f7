"""The audit of a market whose prices or bids change. Its long run is its days, over and over."""
