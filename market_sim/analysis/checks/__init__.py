"""The contracts that strategies and rules must keep, for users to run on their own."""
