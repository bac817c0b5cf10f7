"""The market at play: the Mesa model, the true deadlines and the ledger."""
