"""The long-running parts: the operator, the worker and the subscriber."""

from sparsiflow_sketches.base.moved import forward

forward(
    __name__,
    {
        f"{__name__}.deltas": "merger",
        f"{__name__}.intake": "dead_letters ingest inputs scan topics",
        f"{__name__}.monitoring": "http status",
        f"{__name__}.publishing": "checkpointer publisher recovery schedule",
        "sparsiflow.client": "subscriber",
    },
)
