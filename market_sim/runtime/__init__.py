"""What every part needs to run: errors, limits, seeds, files, progress, threads and workers."""
