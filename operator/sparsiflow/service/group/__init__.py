"""`run --graph-field`: a graph for each key, on any number of operators that share a consumer group and a store.

Start at `loop`. `charter` fixes the settings that they share, `owned` follows the group and reads its partitions,
`memory` keeps them within bounds, `rounds` says when to write, `fence` commits through the group, and `publisher` makes
results of what has been committed.
"""
