"""Shares a store's whole steps among its EVs by lot, so that each one's mean is its exact share."""

import numpy as np

from strategies.view import Floats, Ints


def round_to_steps(kwh: Floats, steps: Floats, group: Ints, coins: Floats) -> Floats:
    """Round days × EVs of shares to whole steps by lot, keeping each EV's mean exact.

    This is systematic sampling. A group's shares add up to whole steps, so its total is kept too.
    """
    if not steps.any():
        return kwh
    day = np.arange(len(kwh))[:, None]
    order = np.argsort(group, axis=1, kind="stable")
    in_steps = np.divide(kwh, steps, out=np.zeros_like(kwh), where=steps > 0)
    # The margin keeps a sum that is whole but for rounding on the right side of the floor.
    offset = np.clip(coins, 1e-9, 1 - 1e-9)[:, None]
    whole = np.empty_like(kwh)
    whole[day, order] = np.diff(np.floor(in_steps[day, order].cumsum(axis=1) + offset), prepend=0)
    return np.where(steps > 0, whole * steps, kwh)


def turns(group: Ints, coins: Floats) -> Floats:
    """Days × EVs of offsets from 0 to 1, spread evenly and by lot over each group of like EVs.

    Adding them to a common level in steps and rounding down keeps the group's total. No EV then
    falls while its group rises, so the wear is the group's, and levels differ by one step at most.
    """
    keys = (group + (group.max(initial=0) + 1) * np.arange(len(group))[:, None]).ravel()
    _, own, sizes = np.unique(keys, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(own, kind="stable")) - (np.cumsum(sizes) - sizes)[own]
    rank, size = rank.reshape(group.shape), sizes[own].reshape(group.shape)
    return ((rank + np.floor(coins[:, None] * size)) % size + 0.5) / size
