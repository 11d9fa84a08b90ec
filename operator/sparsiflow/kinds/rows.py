"""The kind `rows`: inserts and deletes of the rows of a fixed dictionary."""

from collections.abc import Mapping

from sparsiflow_sketches.arrays import Array
from sparsiflow_sketches.envelope import Buffer, format_of
from sparsiflow_sketches.errors import SettingsError
from sparsiflow_sketches.paper import row_sketch as paper
from sparsiflow_sketches.report import Report
from sparsiflow_sketches.rows.dictionary import Dictionary
from sparsiflow_sketches.rows.result import RowSparsifier
from sparsiflow_sketches.rows.sketch import RowSketch

from ..protocols import Field, Sketch, SketchSettings


class RowKind:
    fields = (Field("row", "index"),)

    def __init__(self) -> None:
        self._opened: dict[str, Dictionary] = {}

    def create(self, settings: SketchSettings) -> Sketch:
        if settings.engine == "paper":
            return paper.PaperRowSketch(self._dictionary(settings), settings.epsilon, settings.seed)
        options = settings.epsilon, settings.seed, settings.storage
        return RowSketch(self._dictionary(settings), *options, memory_budget=settings.memory_budget)

    def load(self, data: Buffer, settings: SketchSettings) -> Sketch:
        if format_of(data) == paper.FORMAT:
            return paper.PaperRowSketch.from_bytes(data, self._dictionary(settings))
        return RowSketch.from_bytes(data, self._dictionary(settings), memory_budget=settings.memory_budget)

    def result(self, columns: Mapping[str, Array], report: Report) -> RowSparsifier:
        return RowSparsifier(columns["row"], columns["weight"], report)

    def _dictionary(self, settings: SketchSettings) -> Dictionary:
        """Opened once, since opening reads every row and a merger loads a sketch for each delta."""
        from ..files.dictionary import load_dictionary

        if settings.dictionary is None:
            raise SettingsError("a sketch of rows needs its dictionary: give --dictionary FILE")
        if settings.dictionary not in self._opened:
            self._opened[settings.dictionary] = Dictionary(load_dictionary(settings.dictionary))
        return self._opened[settings.dictionary]
