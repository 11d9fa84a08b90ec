"""One payment in each of the three encodings, as Confluent's own serializers write it."""

import json
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext
from google.protobuf import descriptor_pb2, message_factory

from .registry import record

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)
FLAGS = {
    "source_field": "payer.name",
    "target_field": "payee.name",
    "weight_field": "amount",
    "op_field": "state",
    "op_words": "PAID=insert,UNDONE=delete",
    "time_field": "at",
}
PARTY = 'syntax = "proto3"; package shop; message Party { string name = 1; }'
PAYMENT = """syntax = "proto3"; package shop;
import "party.proto"; import "google/protobuf/timestamp.proto";
message Refund { int32 reason = 1; }
message Events {
  enum State { PAID = 0; UNDONE = 1; }
  message Payment {
    Party payer = 1; Party payee = 2; double amount = 3; State state = 4; google.protobuf.Timestamp at = 5;
  }
}"""


def compiled(folder, **files):
    """The message classes of `.proto` texts. Their descriptor set is left in `folder` as all.desc."""
    for name, text in files.items():
        (folder / f"{name}.proto").write_text(text)
    protoc = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--include_imports", "-oall.desc", f"{name}.proto"]
    subprocess.run(protoc, cwd=folder, check=True)
    return message_factory.GetMessages(
        descriptor_pb2.FileDescriptorSet.FromString((folder / "all.desc").read_bytes()).file
    )


def writer(encoding, url, folder, topic="payments", **conf):
    """A function from a payment to its record's value and headers."""
    client = SchemaRegistryClient({"url": url})
    conf["subject.name.strategy.type"] = "TOPIC"
    serializer, make = {"avro": _avro, "protobuf": _protobuf, "json": _json}[encoding](client, folder, conf)

    def write(payer, payee, amount, state):
        context = SerializationContext(topic, MessageField.VALUE, headers := {})
        fields = {"payer": {"name": payer}, "payee": {"name": payee}, "amount": amount, "state": state, "at": NOON}
        return serializer(make(fields), context), headers

    return write


def _avro(client, _, conf):
    client.register_schema("party", Schema(json.dumps(record("shop.Party", name="string")), "AVRO"))
    payment = record(
        "shop.Payment",
        payer="Party",
        payee=["null", "shop.Party"],
        amount={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        state={"type": "enum", "name": "State", "symbols": ["PAID", "UNDONE"]},
        at={"type": "long", "logicalType": "timestamp-micros"},
    )
    schema = Schema(json.dumps(payment), "AVRO", [SchemaReference("shop.Party", "party", 1)])
    return AvroSerializer(client, schema, conf=conf), lambda fields: fields | {"amount": Decimal(fields["amount"])}


def _protobuf(client, folder, conf):
    events = compiled(folder, party=PARTY, payment=PAYMENT)["shop.Events"].DESCRIPTOR
    payment = message_factory.GetMessageClass(events.nested_types_by_name["Payment"])
    return ProtobufSerializer(payment, client, conf), lambda fields: payment(**fields)


def _json(client, _, conf):
    draft = "http://json-schema.org/draft-07/schema#"
    schema = json.dumps({"$schema": draft, "title": "Payment", "type": "object", "required": ["payer", "payee"]})
    return JSONSerializer(schema, client, conf=conf), lambda fields: fields | {"at": NOON.isoformat()}
