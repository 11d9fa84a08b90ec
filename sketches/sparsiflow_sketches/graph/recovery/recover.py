"""The steps of recovery, in order."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...base.arrays import Array
from ...base.hashing import subkey
from ...linalg.laplacian import Edges
from ...linalg.sampling import check_budget
from ...linalg.solver import SolverError
from ...result.report import make_report
from ...result.sparsifier import Sparsifier
from ..contents import Contents
from ..items import ROUNDING
from ..keys import name_secret
from ..thinning.judge import Thinned, Uncertainty
from ..thinning.thin import Wanted, thin
from ..vertices import names_of
from .earlier import find_earlier
from .estimate import UNSEEN, Estimate
from .residual import residual_bands
from .sample import Hidden, read_sample
from .scan import FALSE_ALARM
from .seen import Seen, by_pair, without_deletes

_TOO_DENSE = "the folded edges leave too small a sample; use storage=auto or a smaller epsilon"


class _Reading(NamedTuple):
    """All that thinning and the report need of the sketch. The sample behind it is far larger, and is not kept."""

    graph: Edges
    unmatched: int
    hidden: Hidden | None
    uncertainty: Uncertainty | None
    spikes: dict[str, float]
    scans: int


def recover(
    contents: Contents,
    epsilon: float,
    seed: int,
    state_bytes: int,
    max_edges: int | None,
    near: Sparsifier | None = None,
) -> Sparsifier:
    """The same contents, seed and `near` give the same result."""
    check_budget(max_edges)
    rng = np.random.default_rng(subkey(seed, "recovery"))
    graph, unmatched, hidden, uncertainty, spikes, scans = _read(contents, epsilon, rng)
    rounding = ROUNDING if contents.cells else 0.0
    earlier = None if near is None else find_earlier(near, graph, contents.keys, seed)
    thinned = _thin(graph, Wanted(epsilon, 2 * rounding, max_edges, earlier), uncertainty, rng)
    factors, error = thinned.factors, thinned.error + rounding * (1 + thinned.error)

    doubts = []
    if hidden and _loses_a_link(graph, hidden):
        error = max(error, 1.0)
        doubts.append(f"hidden edges join parts that the result leaves apart: {UNSEEN}")
    elif error > epsilon:
        doubts.append(f"the error may be {error:.3g}: {_cause(error, spikes, max_edges, len(graph))}")
    if unmatched:
        doubts.append(
            f"at least {unmatched} of the deletes matched no insert; a delete must name the ends, weight and id that "
            "were inserted, and the stream must be read from its start"
        )

    kept = np.flatnonzero(factors)
    weight = graph.weight[kept] * factors[kept]
    if earlier:  # to the last bit, which a division and a product might change
        weight = np.where(factors[kept] == earlier.factors[kept], earlier.weights[kept], weight)
    result = graph[kept].reweighted(weight)
    report = make_report(
        epsilon,
        error,
        "estimated" if hidden else "measured",
        doubts,
        vertices=graph.n if hidden else int(np.count_nonzero(graph.degrees)),
        edges=len(result),
        state_bytes=state_bytes,
        recovered_edges=len(graph),
        **contents.tallies,
        unmatched_deletes=unmatched,
        false_edge_chance=FALSE_ALARM * scans,
    )
    return Sparsifier._of(*_by_name(result, contents, seed), report)


def _read(contents: Contents, epsilon: float, rng: np.random.Generator) -> _Reading:
    n, sample = len(contents.keys), read_sample(contents, rng)
    seen, unmatched = without_deletes(Seen.of(sample.items, sample.chance))
    hidden = sample.hidden
    if not hidden or not len(seen.u):
        return _Reading(_by_pair(seen, n), unmatched, hidden, None, {}, 0)
    bands = residual_bands(contents, sample.unfolded)
    del sample  # the estimate needs the room
    estimate = Estimate(seen, hidden, bands, epsilon, rng)
    graph = _by_pair(estimate.seen, n)
    noise = by_pair(estimate.seen.starts(), estimate.noise()) / graph.weight
    uncertainty = Uncertainty(noise, max(estimate.spikes.values()))
    return _Reading(graph, unmatched + estimate.unmatched, hidden, uncertainty, estimate.spikes, estimate.pursuit.scans)


def _by_pair(seen: Seen, n: int) -> Edges:
    starts = seen.starts()
    u, v = (seen.u, seen.v) if starts.all() else (seen.u[starts], seen.v[starts])
    return Edges(n, u, v, by_pair(starts, seen.own + seen.extra))


def _by_name(edges: Edges, contents: Contents, seed: int) -> tuple[Edges, Array]:
    """Sorted by name. The order of the keys would tell a subscriber something of the seed."""
    used = np.flatnonzero(edges.degrees)
    names = names_of(contents.keys[used], contents.spellings[used], name_secret(seed))
    order, rank = np.argsort(names), np.zeros(edges.n, np.int32)
    rank[used[order]] = np.arange(len(used))
    u, v = rank[edges.u], rank[edges.v]
    rows = sp.csr_array((edges.weight, (np.minimum(u, v), np.maximum(u, v))), shape=(len(used), len(used)))
    u = np.repeat(np.arange(len(used), dtype=np.int32), np.diff(rows.indptr))
    return Edges(len(used), u, rows.indices, rows.data), names[order]


def _thin(graph: Edges, wanted: Wanted, uncertainty: Uncertainty | None, rng: np.random.Generator) -> Thinned:
    try:
        return thin(graph, wanted, uncertainty, rng)
    except SolverError:
        if wanted.max_edges or uncertainty:
            raise
        return Thinned(np.ones(len(graph)), 0.0)  # large, but right


def _loses_a_link(graph: Edges, hidden: Hidden) -> bool:
    labels = graph.components()
    of_zone = np.zeros(graph.n, labels.dtype)
    of_zone[hidden.zone] = labels
    return bool((of_zone[hidden.zone] != labels).any())


def _cause(error: float, spikes: dict[str, float], max_edges: int | None, edges: int) -> str:
    if max(spikes.values(), default=0) > error / 2:
        return max(spikes, key=lambda cause: spikes[cause])
    if max_edges and max_edges < edges:
        return f"{max_edges} edges are too few for this epsilon; raise max_edges"
    return _TOO_DENSE
