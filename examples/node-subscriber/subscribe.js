// Prints the newest result of a sparsiflow topic, and each later one, as a line of JSON. It follows schemas/README.md.
//   npm install && node subscribe.js localhost:9092 sparse [--once]
import { createHash, randomUUID } from "node:crypto";
import { decode } from "@msgpack/msgpack";
import kafkajs from "kafkajs";

const [brokers, topic, once] = process.argv.slice(2);
const kafka = new kafkajs.Kafka({ brokers: brokers.split(","), logLevel: kafkajs.logLevel.NOTHING });
const consumer = kafka.consumer({ groupId: randomUUID(), readUncommitted: false, allowAutoTopicCreation: false, maxWaitTimeInMs: 500 });
let chunks = [];
let newest;
let generation = 0;

function take(message) {
  if (message.version > 1) throw new Error(`cannot read version ${message.version}`);
  if (message.type === "chunk") chunks.push(message);
  if (message.type !== "manifest") return;
  const own = chunks.filter((chunk) => chunk.id === message.id).sort((a, b) => a.index - b.index);
  chunks = [];
  if (own.length !== message.chunks || message.generation <= generation) return; // compacted away, or seen
  const payload = Buffer.concat(own.map((chunk) => chunk.data));
  if (createHash("sha256").update(payload).digest("hex") !== message.sha256) throw new Error("wrong checksum");
  generation = message.generation;
  newest = { generation, report: message.report, columns: decode(payload, { useBigInt64: true }) };
}

// 64-bit names do not fit a JavaScript number. As texts they name the same vertices.
const exact = (_, value) => (typeof value === "bigint" ? String(value) : value);

consumer.on(consumer.events.END_BATCH_PROCESS, ({ payload }) => {
  if (!newest || Number(payload.offsetLag) > 1) return; // the last offset is a transaction's marker
  const last = newest;
  newest = undefined;
  process.stdout.write(`${JSON.stringify(last, exact)}\n`, () => once && process.exit(0));
});
consumer.on(consumer.events.CRASH, ({ payload }) => {
  console.error(payload.error.message);
  process.exit(1);
});
await consumer.connect();
await consumer.subscribe({ topic, fromBeginning: true });
await consumer.run({ autoCommit: false, eachMessage: async ({ message }) => message.value && take(decode(message.value)) });
