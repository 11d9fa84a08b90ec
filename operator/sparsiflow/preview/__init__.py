"""`sparsiflow preview`: what `run` would make of a topic. It only reads, and joins no consumer group."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

from msgspec import UNSET

from sparsiflow_sketches.errors import SettingsError

from .. import plugins
from ..formats.decoder import schema_ids
from ..protocols import FormatSettings, SketchSettings
from ..protocols.transports import Records
from ..settings.commands import PreviewSettings
from ..settings.connection import ConnectionSettings
from ..settings.formats import IGNORED
from ..settings.service import InputSettings
from ..settings.sources import Sources, flag
from ..settings.window import WindowSettings
from ..stages.selection import refuse_pairs
from ..transports import connect
from ..updates.guessing.flags import Advice, Sampled
from .reading import Outcome, Reading, Sample, take_sample
from .showing import Graph, graph_names, shown, summary

_SAMPLED = 500
"""Advice needs more records than anyone wants to see, since deletes may be rare."""


def preview(sources: Sources) -> Iterator[str]:
    """The lines to print. What a topic holds must not steer the terminal, so its control characters are escaped."""
    for line in _lines(sources):
        yield "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in line)


def _lines(sources: Sources) -> Iterator[str]:
    input, connection = sources.load(InputSettings), sources.load(ConnectionSettings)
    formats, count = sources.load(FormatSettings), sources.load(PreviewSettings).records
    if not input.input_topic:
        raise SettingsError("--input-topic is required")
    reading = Reading(plugins.find("kinds", sources.load(SketchSettings).kind_name)(), formats, input)
    refuse_pairs(input, sources.load(WindowSettings), reading.decoder)
    with closing(connect(connection)) as transport:
        taken = take_sample(transport, input.input_topic, max(count, _SAMPLED), connection.broker_timeout)
    if not taken.records:
        yield f"there are no records in {', '.join(input.input_topic)} yet"
        return
    outcomes = list(map(reading.outcome, taken.records))
    for outcome in _chosen(outcomes, count):
        yield from shown(outcome, reading)
    yield f"Of {len(outcomes):,} records: {summary(outcomes)}."
    yield from (f"Mind: {text}" for text in reading.warnings(outcomes))
    yield from _advice(reading, taken, outcomes)


def _chosen(outcomes: list[Outcome], count: int) -> list[Outcome]:
    """The first few, with room made for one delete and one refusal, if there are any."""
    deletes = (at for at, outcome in enumerate(outcomes) if outcome.takes_away)
    refusals = (at for at, outcome in enumerate(outcomes) if outcome.refusal)
    places = dict.fromkeys([0, next(deletes, 0), next(refusals, 0), *range(len(outcomes))])
    return [outcomes[at] for at in sorted(list(places)[:count])]


def _advice(given: Reading, taken: Sample, outcomes: list[Outcome]) -> Iterator[str]:
    """The flags to add, the graph that they give, and whatever speaks against them. They are tried on the sample."""
    reading, unsure = given, []
    if given.settings.format in ("native", "debezium"):
        rows = [Sampled(given.key(record), given.parsed(record)) for record in taken.records]
        if schema := _missing_schema(given, taken.records, rows):
            yield f"Try adding: {schema}"
            return
        advice = Advice(rows, given.kind.fields, given.settings, given.input.upsert, taken.compacted)
        try:
            reading, outcomes = _tried(given, advice, taken.records)
        except SettingsError as error:
            unsure = [f"the flags that these records seem to need do not go with those that were given: {error}"]
        else:
            if words := _words(advice.changes) + ["--upsert"] * (advice.upsert and not given.input.upsert):
                yield f"Try adding: {shlex.join(words)}"
                yield f"With these flags: {summary(outcomes)}."
            doubts = list(reading.warnings(outcomes))
            unsure = advice.unsure + (doubts if words else ["no flag was found for what to mind above"] * bool(doubts))
    graph = Graph(outcomes, reading)
    many = bool(reading.settings.graph_field)
    if lines := [*(graph_names(outcomes) if many else ()), *graph.lines()]:
        which = "all the" if taken.whole else "the oldest and newest"
        yield f"The graph{'s' * many} of {which} records, whatever their times:"
        yield from lines
    refused = [one for one in outcomes if one.refusal]
    if lost := [one for one in refused if reading.decoder.names_ends(one.record) or 2 * len(refused) > len(outcomes)]:
        unsure.append(f"{len(lost):,} records that may hold edges are left out; the first is {lost[0].refusal}")
    if taken.whole and not graph.is_cut_short and graph.unmatched_deletes:
        unsure.append(f"{graph.unmatched_deletes:,} deletes match no insert of the same ends and weight")
    yield from (f"Unsure: {text}" for text in unsure)


def _tried(given: Reading, advice: Advice, records: Sequence[Records]) -> tuple[Reading, list[Outcome]]:
    """The records as the advice would read them. It gains `--id-field -` if their ids prove to name events."""
    settings, input = replace(given.settings, **advice.changes), replace(given.input, upsert=advice.upsert)
    reading = Reading(given.kind, settings, input)
    outcomes = list(map(reading.outcome, records))
    may_be_events = not advice.upsert and settings.format == "native" and settings.id_field is None
    if may_be_events and Graph(outcomes, reading).ids_name_events:
        advice.changes["id_field"] = IGNORED
        return _tried(given, advice, records)
    return reading, outcomes


def _missing_schema(reading: Reading, records: Sequence[Records], rows: Sequence[Sampled]) -> str | None:
    """The flag for a schema, if the records seem to need one and none is given."""
    if reading.settings.schema_registry or reading.settings.schema:
        return None
    unreadable = [record for record, one in zip(records, rows, strict=True) if one.row is UNSET]
    values = [record.values[0] or b"" for record in unreadable]
    if any(map(schema_ids, unreadable)) or any(value.startswith(b"\0") for value in values):
        return "--schema-registry URL"
    is_text = (value.isascii() and "".join(value.decode().split()).isprintable() for value in values)
    return "--schema FILE" if len(values) == len(records) and not all(is_text) else None


def _words(changes: Mapping[str, Any]) -> list[str]:
    values = ((name, one) for name, value in changes.items() for one in (value if type(value) is tuple else [value]))
    return [word for name, value in values for word in (flag(name), value)]
