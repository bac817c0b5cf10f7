"""The long run: a lie that is shown to pay, against a bound on all that could."""
