"""Summed pairs as certain items."""

import numpy as np

from ..contents import Contents, sorted_items
from ..items import Items, pair_number
from ..sums import Sums, Totals


def as_items(totals: Totals) -> Items:
    """One item for each pair. A sum that more was deleted from than it can have held shows as a delete.

    A positive sum of no more inserts than deletes is given as twice itself less itself.
    """
    weight = totals.weights()
    positive, negative = weight > 0, weight < 0
    odd = positive & (totals.times <= 0)
    deletes = np.where(negative, np.maximum(1, -totals.times), 1)
    items = Items(totals.u, totals.v, np.abs(weight) / deletes, np.zeros(totals.size, np.uint16), -deletes)
    inserts = items._replace(weight=items.weight * (1 + odd), times=deletes)
    return Items.joined([inserts.take(positive), items.take(negative | odd)])


def whole_graph(contents: Contents) -> Items:
    """The sorted items of contents with nothing folded. A pair's weight is the same whether it was summed or not."""
    items, pairs = contents.items, pair_number(contents.items.u, contents.items.v)
    repeats = np.flatnonzero(pairs[1:] == pairs[:-1])
    repeats = repeats[~np.isin(pairs[repeats], pairs[items.times < 0])] if len(repeats) else repeats
    if not len(repeats) and not contents.sums.size:
        return items
    sums = Sums()
    sums.absorb(contents.sums)
    sums.start(items.u[repeats], items.v[repeats])
    single = ~sums.add(items, contents.keys)
    return sorted_items(Items.joined([items.take(single), as_items(sums.totals())]))
