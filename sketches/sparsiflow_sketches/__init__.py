"""The mathematics of sparsiflow: no Kafka, no files, no CLI. Import its public names from `sparsiflow`."""

from .base.moved import forward

forward(
    __name__,
    {
        f"{__name__}.base": "array_hashing arrays hashing jit machine memory",
        f"{__name__}.linalg": "laplacian sampling solver spectrum",
        f"{__name__}.result": "report sparsifier",
        f"{__name__}.storage": "envelope stored",
        f"{__name__}.updates": "columns convert names options",
    },
)
