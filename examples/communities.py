"""Find the communities of a graph on its sparsifier, and compare the time and the answer with the whole graph's.

The job is NetworkX's Louvain method. It is random, so it is run several times and the best partition is taken.
docs/communities.md has a public graph to try. It needs the extra `networkx`.
"""

import argparse
import time

import networkx as nx
import numpy as np
from scipy.optimize import linear_sum_assignment

from sparsiflow import GraphSketch


def timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def sparsify(graph, epsilon):
    sketch = GraphSketch(epsilon)
    sketch.insert_graph(graph)
    return sketch.sparsify()


def communities(graph, runs):
    """It knows only the graph that it is given, also when it picks the best."""
    partitions = (nx.community.louvain_communities(graph) for _ in range(runs))
    return max(partitions, key=lambda partition: nx.community.modularity(graph, partition))


def agreement(ours, theirs):
    """The share of the vertices that are in the same community, once the communities are paired up."""
    shared = np.array([[len(one & other) for other in theirs] for one in ours])
    return shared[linear_sum_assignment(shared, maximize=True)].sum() / shared.sum()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("edges", help="a file with two names on each line; further columns are ignored")
    parser.add_argument("--epsilon", type=float, default=0.3)
    parser.add_argument("--runs", type=int, default=10)
    options = parser.parse_args()

    graph = nx.read_edgelist(options.edges, data=False)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    graph.remove_nodes_from(list(nx.isolates(graph)))
    _, loading = timed(lambda: sparsify(nx.complete_graph(200), 0.5))
    sparse, sparsifying = timed(lambda: nx.relabel_nodes(sparsify(graph, options.epsilon).to_networkx(), str))
    print(f"{len(graph):,} vertices; sparsifying took {sparsifying:.2f} s, after {loading:.1f} s to load the kernels\n")

    print(f"{'Louvain on':22} {'edges':>8} {'seconds':>8} {'communities':>12} {'modularity':>11} {'agreement':>10}")
    first = None
    for name, given in (("the whole graph", graph), ("the whole graph again", graph), ("the sparsifier", sparse)):
        partition, seconds = timed(lambda given=given: communities(given, options.runs))
        first = first or partition
        modularity = nx.community.modularity(graph, partition)  # always judged on the whole graph
        print(
            f"{name:22} {given.number_of_edges():8,} {seconds:8.2f} {len(partition):12} {modularity:11.4f} "
            f"{agreement(partition, first):10.1%}"
        )


if __name__ == "__main__":
    main()
