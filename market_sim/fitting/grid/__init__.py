"""Tables of prices and load -> series -> a mean day -> the grid."""
