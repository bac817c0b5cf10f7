"""What announced days cost for each report, and their prices."""
