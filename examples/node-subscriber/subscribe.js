// Prints the newest result of a sparsiflow topic, and each later one, as a line of JSON. It follows schemas/README.md.
//   npm install && node subscribe.js localhost:9092 sparse [--once]
import { createHash, randomUUID } from "node:crypto";
import { decode } from "@msgpack/msgpack";
import kafkajs from "kafkajs";

const [brokers, topic, once] = process.argv.slice(2);
const kafka = new kafkajs.Kafka({ brokers: brokers.split(","), logLevel: kafkajs.logLevel.NOTHING });
const consumer = kafka.consumer({ groupId: randomUUID(), readUncommitted: false, allowAutoTopicCreation: false, maxWaitTimeInMs: 500 });
let chunks = [];
let held; // the newest generation: its message, and its rows by their names
let printed = 0;

function take(message) {
  if (message.version > 1) throw new Error(`cannot read version ${message.version}`);
  if (message.type === "graph-manifest") throw new Error("this topic has a graph for each key; this example reads one");
  if (message.type === "chunk") chunks.push(message);
  if (message.type !== "manifest" && message.type !== "changes") return;
  const own = chunks.filter((chunk) => chunk.id === message.id).sort((a, b) => a.index - b.index);
  const whole = message.type === "manifest";
  chunks = [];
  if (own.length !== message.chunks || !(whole || message.base === held?.message.id)) return; // compacted away
  const payload = Buffer.concat(own.map((chunk) => chunk.data));
  if (createHash("sha256").update(payload).digest("hex") !== message.sha256) throw new Error("wrong checksum");
  const columns = decode(payload, { useBigInt64: true });
  held = { message, rows: whole ? new Map() : held.rows };
  for (let at = 0; at < (whole ? message.rows : message.changed_rows); at++) {
    const row = Object.fromEntries(Object.keys(message.columns).map((name) => [name, columns[name][at]]));
    const key = JSON.stringify({ ...row, weight: undefined }, exact);
    if (row.weight === 0) held.rows.delete(key);
    else held.rows.set(key, row);
  }
}

function resultOf({ message, rows }) {
  const column = (name) => [name, Array.from(rows.values(), (row) => row[name])];
  const columns = Object.fromEntries(Object.keys(message.columns).map(column));
  return { generation: message.generation, report: message.report, columns };
}

// 64-bit names do not fit a JavaScript number. As texts they name the same vertices.
const exact = (_, value) => (typeof value === "bigint" ? String(value) : value);

consumer.on(consumer.events.END_BATCH_PROCESS, ({ payload }) => {
  if (!(held?.message.generation > printed) || Number(payload.offsetLag) > 1) return; // the last offset is a transaction's marker
  printed = held.message.generation;
  process.stdout.write(`${JSON.stringify(resultOf(held), exact)}\n`, () => once && process.exit(0));
});
consumer.on(consumer.events.CRASH, ({ payload }) => {
  console.error(payload.error.message);
  process.exit(1);
});
await consumer.connect();
await consumer.subscribe({ topic, fromBeginning: true });
await consumer.run({ autoCommit: false, eachMessage: async ({ message }) => message.value && take(decode(message.value)) });
