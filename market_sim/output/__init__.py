"""Results on disk, plots, the HTML report and the dashboard."""
