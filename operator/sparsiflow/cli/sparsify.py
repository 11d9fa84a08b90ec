"""`sparsiflow sparsify`: the same codecs and sketch as the operator, on a file."""

import logging
import sys

from sparsiflow_sketches.errors import SettingsError

from ..settings.files import OutputSettings, ReadSettings
from ..settings.formats import FormatSettings
from ..settings.sketch import SketchSettings
from ..settings.sources import Sources
from .command import Command


def run(sources: Sources, files: list[str]) -> None:
    settings, output = sources.load(SketchSettings), sources.load(OutputSettings)
    reading, formats = sources.load(ReadSettings), sources.load(FormatSettings)
    if not files and sys.stdin.isatty():
        raise SettingsError("name a FILE to read, or - for stdin (see sparsiflow sparsify --help)")
    paths = files or ["-"]

    from .. import plugins
    from ..files.progress import working
    from ..files.reading import feed
    from ..files.writing import check_output, write_result

    kind = plugins.find("kinds", settings.kind_name)()
    check_output(output, [field.name for field in kind.fields], [*paths, *filter(None, [settings.dictionary])])
    sketch = kind.create(settings)
    updates = sum(
        feed(path, kind.fields, reading, formats, lambda batch: sketch.apply(batch.sign, **batch.columns))
        for path in paths
    )
    with working("sparsifying"):
        result = sketch.sparsify(settings.max_edges)
    original = sketch.exact() if output.plot and hasattr(sketch, "exact") else None
    write_result(result, output, original)

    log, report, columns = logging.getLogger("sparsiflow"), result.report, result.columns()
    kept = f"{len(next(iter(columns.values()))):,} {'edges' if 'target' in columns else 'rows'}"
    error = f", {report['basis']} error {report['error']:.3g}" if {"basis", "error"} <= report.keys() else ""
    log.info("%s updates in, %s out%s", f"{updates:,}", kept, error)
    for doubt in report.get("doubts", ()):
        log.warning("warning: the result may miss epsilon: %s", doubt)


COMMAND = Command(
    name="sparsify",
    summary="sparsify a file of edges or updates, without a broker",
    examples="""  sparsiflow sparsify edges.csv -o sparse.csv --report report.json
  sparsiflow sparsify contacts.txt.gz --columns source,target,- --epsilon 0.5 -o sparse.graphml
  sparsiflow sparsify payments.parquet --columns source=payer,target=payee,weight=amount --plot sparse.png
  sparsiflow sparsify row-updates.csv --dictionary matrix.npy -o rows.csv
  cat updates.jsonl | sparsiflow sparsify - > sparse.csv""",
    groups=(OutputSettings, SketchSettings, ReadSettings, FormatSettings),
    run=run,
    files=("*", "CSV, edge list, Matrix Market, DIMACS, JSON Lines or Parquet, compressed or not; - is stdin"),
)
