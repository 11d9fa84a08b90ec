"""A real table, through Debezium and a registry, must give its own graph, or a report that does not vouch."""

import os
import random
import shutil
import time
import uuid
from contextlib import ExitStack

import pytest

from sparsiflow import SparsiflowError
from tests.support import capture
from tests.support.pipeline import Pipeline
from tests.support.serializers import FLAGS, writer

pytestmark = pytest.mark.timeout(1500)

ROWS, GATE = 600, 300
COLUMNS = {"source_field": "payer", "target_field": "payee", "weight_field": "amount"}
FLATTEN = {"transforms": "flat", "transforms.flat.type": "io.debezium.transforms.ExtractNewRecordState"}
BARE = {"value.converter": "org.apache.kafka.connect.json.JsonConverter", "value.converter.schemas.enable": "false"}


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    if not (shutil.which("java") and shutil.which("mvn") and capture.postgres_programs()):
        give_up = pytest.fail if os.environ.get("CI", "").lower() not in ("", "0", "false") else pytest.skip
        give_up("this needs Java 17, Maven and PostgreSQL's server")
    with capture.apicurio(tmp_path_factory.mktemp("registry")) as url:
        yield url


class Shop(ExitStack):
    """Tables that get the same changes, and their topics. Every graph is a tree, which is its own sparsifier."""

    def __init__(self, servers, registry, folder):
        super().__init__()
        self.servers, self.folder, self.prefix = servers, folder, f"shop_{uuid.uuid4().hex[:8]}"
        self.registry, self.random, self.topics = registry, random.Random(), {}
        self.database = self.enter_context(capture.postgres())
        self.both("CREATE TABLE {0} (id serial PRIMARY KEY, payer text, payee text NOT NULL, amount numeric(12, 2));")
        self.database.sql("ALTER TABLE whole REPLICA IDENTITY FULL; CREATE PUBLICATION everything FOR ALL TABLES;")
        self.both("".join(map(self._insert, range(ROWS))))

    def both(self, text):
        self.database.sql(text.format("keyed") + text.format("whole"))

    def connector(self, name, table, avro=False, **more):
        prefix = f"{self.prefix}_{name}"
        self.topics[name] = f"{prefix}.public.{table}"
        database = {"hostname": "127.0.0.1", "port": self.database.port, "user": "postgres", "dbname": "postgres"}
        options = {"url": f"{self.registry}/apis/registry/v2", "auto-register": "true", "as-confluent": "true"}
        options |= {"use-id": "contentId", "headers.enabled": "false"}
        for side in ("key", "value") if avro else ():
            more[f"{side}.converter"] = "io.apicurio.registry.utils.converter.AvroConverter"
            more |= {f"{side}.converter.apicurio.registry.{key}": value for key, value in options.items()}
        return {
            "name": name,
            "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
            "plugin.name": "pgoutput",
            "slot.name": name,
            "publication.name": "everything",
            "topic.prefix": prefix,
            "table.include.list": f"public.{table}",
            "schema.name.adjustment.mode": "avro",
            **{f"database.{key}": value for key, value in database.items()},
            **more,
        }

    def connect(self, *connectors):
        return capture.connect(self.folder, self.servers, connectors)

    def change(self, count=60):
        """Inserts, deletes, and updates of weights, ends and keys. One transaction spans the others."""
        statements = ["BEGIN;", self._insert(), self._insert(), "PREPARE TRANSACTION 'long';"]
        for _ in range(count):
            row, amount = f"WHERE id = {self.random.randrange(ROWS)}", self.random.randrange(1, 9999) / 100
            changes = [f"amount = {amount}", "(payer, payee) = ('v{}', 'v{}')".format(*self._pair()), "id = DEFAULT"]
            updates = [f"UPDATE {{0}} SET {change} {row};" for change in changes]
            statements.append(self.random.choice([self._insert(), f"DELETE FROM {{0}} {row};", *updates]))
        self.both("".join([*statements, "COMMIT PREPARED 'long';"]))

    def wait(self, names, condition):
        deadline = time.monotonic() + capture.PATIENCE
        for name in names:
            with self.pipeline(name) as reader:
                while not (reader.transport.describe(topic := self.topics[name]) and condition(reader.values(topic))):
                    assert time.monotonic() < deadline, (self.folder / "connect.log").read_text()[-5000:]
                    time.sleep(0.5)

    def drain(self, names):
        """Wait until the topics have every change so far."""
        self.both(f"INSERT INTO {{0}} (payer, payee, amount) VALUES ('{(mark := uuid.uuid4().hex)}', 'v1', 1);")
        self.wait(names, lambda values: any(mark.encode() in value for value in values if value))

    def graph(self):
        rows = self.database.sql("SELECT payer, payee, sum(amount) FROM whole WHERE amount > 0 GROUP BY 1, 2")
        return pytest.approx({frozenset(ends): float(weight) for *ends, weight in rows})

    def pipeline(self, name):
        folder = self.folder / uuid.uuid4().hex
        pipeline = Pipeline(lambda role: f"{folder.name}-{role}", folder, bootstrap_servers=self.servers)
        pipeline.settings |= COLUMNS | {"input_topic": self.topics[name], "format": "debezium"}
        pipeline.settings["schema_registry"] = f"{self.registry}/apis/ccompat/v6"
        return pipeline

    def read(self, name, **settings):
        with self.pipeline(name) as pipeline:
            pipeline.catch_up(**settings)
            result, letters = pipeline.newest(), pipeline.letters()
        report = result.report | {"first_cause": letters and letters[0].cause}
        edges = zip(result.source.tolist(), result.target.tolist(), result.weight.tolist(), strict=True)
        return {frozenset(ends): weight for *ends, weight in edges}, report

    def is_right(self, name, **settings):
        graph, report = self.read(name, **settings)
        assert report["meets_epsilon"], report
        assert graph == self.graph()

    def is_doubted(self, name, cause, **settings):
        _, report = self.read(name, **settings)
        assert not report["meets_epsilon"]
        assert cause in str(report)

    def _pair(self):
        return (child := self.random.randrange(2, 50)), child // 2

    def _insert(self, _=None):
        values = "'v{}', 'v{}', {}".format(*self._pair(), self.random.randrange(1, 9999) / 100)
        return f"INSERT INTO {{0}} (payer, payee, amount) VALUES ({values});"


@pytest.fixture
def shop(bootstrap_servers, registry, tmp_path):
    with Shop(bootstrap_servers, registry, tmp_path) as shop:
        yield shop


def stop(process):
    process.terminate()
    process.wait(capture.PATIENCE)


def test_without_a_crash_every_setup_is_right_or_doubted(shop):
    rewrite = {"transforms.flat.delete.tombstone.handling.mode": "rewrite"}
    connectors = [
        shop.connector("json", "whole", **{"skipped.operations": "none"}),
        shop.connector("avro", "whole", avro=True),
        shop.connector("keys", "keyed"),
        shop.connector("bare", "whole", **BARE),
        shop.connector("rewritten", "keyed", **FLATTEN | rewrite),
        shop.connector("flat", "keyed", **FLATTEN | BARE | {"decimal.handling.mode": "string"}),
    ]
    with shop.connect(*connectors) as process:
        shop.wait(shop.topics, lambda values: len(values) >= ROWS)
        shop.both("INSERT INTO {0} VALUES (-1, 'v2', 'v1', NULL), (-2, 'v3', 'v1', 5), (-3, 'v4', 'v2', 6);")
        shop.change()
        shop.drain(shop.topics)
        stop(process)
    shop.both("UPDATE {0} SET amount = CASE id WHEN -1 THEN 4 WHEN -2 THEN NULL END WHERE id IN (-1, -2);")
    shop.change()
    with shop.connect(*connectors):
        shop.drain(shop.topics)
        for name in ("rewritten", "flat"):
            shop.is_right(name, format="native", upsert=True)
            shop.is_doubted(name, "--upsert", format="native")
        shop.is_doubted("flat", "ExtractNewRecordState")
        shop.is_doubted("bare", "decimal.handling.mode")
        shop.is_doubted("keys", "REPLICA IDENTITY FULL")
        shop.both("UPDATE {0} SET amount = -6 WHERE id = -3;")
        shop.drain(shop.topics)
        shop.is_right("keys", upsert=True)
        shop.is_right("json")
        shop.is_right("avro")
        shop.both("TRUNCATE {0};")
        shop.drain(["json"])
        for upsert in (False, True):
            with pytest.raises(SparsiflowError, match="truncated"):
                shop.read("json", upsert=upsert)


def test_with_connect_killed_in_the_snapshot_and_in_the_changes(shop):
    gate = "CREATE OR REPLACE FUNCTION gate(int) RETURNS bool AS 'SELECT pg_sleep({}) IS NOT NULL' LANGUAGE sql;"
    gated = {
        "snapshot.fetch.size": 10,
        "snapshot.select.statement.overrides": "public.keyed",
        "snapshot.select.statement.overrides.public.keyed": "SELECT * FROM keyed WHERE gate(id)",
    }
    connectors = [shop.connector("json", "keyed", **gated), shop.connector("avro", "keyed", avro=True, **gated)]
    shop.database.sql("CREATE TABLE cut AS TABLE keyed; ALTER TABLE cut ADD PRIMARY KEY (id);")
    also_gated = {key.replace("keyed", "cut"): str(value).replace("keyed", "cut") for key, value in gated.items()}
    connectors.append(shop.connector("cut", "cut", **also_gated))
    for name in shop.topics:  # a slot cannot be made while another connector's snapshot is held up
        shop.database.sql(f"SELECT pg_create_logical_replication_slot('{name}', 'pgoutput');")
    shop.database.sql(gate.format(f"CASE $1 WHEN {GATE} THEN 9999 ELSE 0 END"))
    with shop.connect(*connectors):
        shop.wait(shop.topics, lambda values: len(values) >= GATE // 2)
    shop.wait(shop.topics, lambda values: len(values) < GATE)
    shop.database.sql("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep';")
    shop.database.sql(gate.format(0))
    shop.both("UPDATE {0} SET amount = amount + 1 WHERE id % 7 = 0;")
    shop.database.sql("DELETE FROM cut WHERE id IN (5, 6);")  # Debezium never tells of these

    connectors.append(shop.connector("late", "whole"))
    with shop.connect(*connectors) as process:
        shop.wait(["late"], len)
        shop.wait(["json", "avro"], lambda values: len(values) >= ROWS)
        shop.wait(["cut"], lambda values: b'"snapshot":"last"' in values[-1])
        shop.drain(["json", "avro", "late"])
        stop(process)
    shop.is_doubted("json", "snapshot")
    shop.is_doubted("cut", "lacks 2 row(s)", upsert=True)
    connectors = [connector for connector in connectors if connector["name"] != "cut"]
    del shop.topics["cut"]
    with shop.connect(*connectors):
        shop.change()
        shop.drain(shop.topics)
        shop.is_right("late")
        shop.change()
    shop.change()
    with shop.connect(*connectors):
        shop.drain(shop.topics)
    shop.is_doubted("late", "--upsert")
    for name in shop.topics:
        shop.is_right(name, upsert=True)


@pytest.mark.parametrize("encoding", ["avro", "protobuf", "json"])
def test_confluents_serializers_with_a_real_registry(registry, pipeline, tmp_path, encoding):
    url = f"{registry}/apis/ccompat/v6"
    write = writer(encoding, url, tmp_path, pipeline.input)
    payments = [("ada", "bo", 2, "PAID"), ("bo", "cy", 3, "PAID"), ("bo", "cy", 4, "PAID"), ("bo", "cy", 3, "UNDONE")]
    pipeline.send([*(write(*payment)[0] for payment in payments), (999_999).to_bytes(5) + b"\0"])
    pipeline.catch_up(schema_registry=url, **FLAGS, since="2026-01-01T00:00:00Z")
    assert sorted(pipeline.newest().weight.tolist()) == [2, 4]
    assert ["no schema with the id 999999" in letter.cause for letter in pipeline.letters()] == [True]
