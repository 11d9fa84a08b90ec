"""The contracts that plugins fulfil: sketch kinds, message formats and transports. See docs/plugins.md."""

from sparsiflow_sketches.errors import InvalidUpdateError
from sparsiflow_sketches.updates.names import Texts

from ..settings.formats import FormatSettings
from ..settings.sketch import SketchSettings
from .batch import Batch, Column, Field
from .formats import Format
from .kinds import Result, Sketch, SketchKind

__all__ = [
    "Batch",
    "Column",
    "Field",
    "Format",
    "FormatSettings",
    "InvalidUpdateError",
    "Result",
    "Sketch",
    "SketchKind",
    "SketchSettings",
    "Texts",
]
