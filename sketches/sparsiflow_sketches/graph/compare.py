"""Whether two states stand for the same updates."""

from . import fingerprint
from .state import State


def same(state: State, other: State) -> bool:
    """By linearity they do exactly if their difference is empty, or its sums and its cells hold opposite items."""
    difference = State(state.epsilon, budget=None, threads=state.threads)
    difference.absorb(state.contents())
    difference.absorb(other.contents(), sign=-1)
    left = difference.contents()
    if any(left.tallies.values()):
        return False
    if not (left.sums.size and left.cells):
        netted = State(state.epsilon, budget=None, threads=state.threads)
        netted.absorb(left)  # with the cells gone, items and sums can cancel
        return not len(netted.contents().keys)
    total = left.sums.fingerprint + fingerprint.of_items(left.items, left.keys)
    for table, shelf in left.cells.items():
        total += fingerprint.of_cells(table, left.keys[shelf.vertices], shelf.blocks())
    return total % fingerprint.MODULUS == 0
