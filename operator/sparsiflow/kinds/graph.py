"""The kind `graph`: inserts and deletes of edges."""

from collections.abc import Mapping

from sparsiflow_sketches.base.arrays import Array
from sparsiflow_sketches.graph.sketch import GraphSketch
from sparsiflow_sketches.paper import graph_sketch as paper
from sparsiflow_sketches.result.report import Report
from sparsiflow_sketches.result.sparsifier import Sparsifier
from sparsiflow_sketches.storage.envelope import Buffer, format_of

from ..protocols import Field, Sketch, SketchSettings


class GraphKind:
    fields = (
        Field("source", "name"),
        Field("target", "name"),
        Field("weight", "weight", required=False),
        Field("id", "name", required=False),
    )

    def create(self, settings: SketchSettings) -> Sketch:
        if settings.engine == "paper":
            return paper.PaperGraphSketch(settings.epsilon, settings.seed)
        return GraphSketch(
            settings.epsilon,
            settings.seed,
            settings.storage,
            memory_budget=settings.memory_budget,
            threads=settings.threads,
        )

    def load(self, data: Buffer, settings: SketchSettings) -> Sketch:
        if format_of(data) == paper.FORMAT:
            return paper.PaperGraphSketch.from_bytes(data)
        return GraphSketch.from_bytes(data, memory_budget=settings.memory_budget, threads=settings.threads)

    def result(self, columns: Mapping[str, Array], report: Report) -> Sparsifier:
        return Sparsifier(columns["source"], columns["target"], columns["weight"], report)
