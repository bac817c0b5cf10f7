from market_sim.output.plots.canvas import Canvas, Drawing


def figure_of(drawer, *data):
    """A figure of its own, which pyplot does not know of."""
    return Drawing(drawer, data)(Canvas()).figure
