"""Communities as bytes, with the graph that they were found in, so that the next ones can name what has moved."""

import numpy as np

from ..analysis.communities import Communities
from ..base.arrays import Array
from ..linalg.laplacian import Edges
from . import envelope

FORMAT, VERSION = "communities", 1


def to_bytes(communities: Communities) -> bytes:
    """The communities must have come from a tracker."""
    names, edges = communities._names, communities._edges
    assert edges is not None
    header = {"memory": communities.memory, "sampled": communities._sampled}
    arrays: dict[str, Array] = {"ids": communities._ids, "origins": communities._origins}
    arrays |= {"u": edges.u, "v": edges.v, "weight": edges.weight}
    if names.dtype == object:
        return envelope.seal(FORMAT, VERSION, header | {"names": names.tolist()}, arrays)
    return envelope.seal(FORMAT, VERSION, header, arrays | {"names": names})


def from_bytes(data: envelope.Buffer) -> Communities:
    """Communities to go on from. Their report is empty."""
    opened = envelope.unseal(data, FORMAT, VERSION)
    header, arrays = opened.header, {name: array.copy() for name, array in opened.arrays.items()}
    names = arrays["names"] if "names" in arrays else np.array(header["names"], object)
    edges = Edges(len(names), arrays["u"], arrays["v"], arrays["weight"])
    return Communities({}, None, header["memory"], names, arrays["ids"], arrays["origins"], edges, header["sampled"])
