"""The live dashboard. Only `page` and the running server need the `dashboard` extra."""
