// What users of rhea do. scenarios_test.go describes the arguments; a URL may also be ws://.

import assert from "node:assert/strict";
import { on, once } from "node:events";
import rhea from "rhea";
import WebSocket from "ws";

const [scenario, publisherUrl, consumerUrl, name] = process.argv.slice(2);

async function connect(url) {
  const { protocol, hostname: host, port } = new URL(url);
  const container = rhea.create_container();
  const transport = protocol === "ws:"
    ? { connection_details: container.websocket_connect(WebSocket)(url, ["binary", "AMQPWSB10", "amqp"]) }
    : { host, port };
  const connection = container.connect({ ...transport, username: "guest", password: "guest", reconnect: false });
  connection.on("disconnected", ({ error }) => assert.ok(connection.is_closed(), `disconnected: ${error?.message}`));
  await once(connection, "connection_open");
  return connection;
}

// Opens a sender, and returns a function that sends a message and waits for its outcome.
async function openSender(connection, options) {
  const sender = connection.open_sender(options);
  await once(sender, "sendable");
  const settled = on(sender, "settled");
  return async (message, want = "accepted") => {
    sender.send(message);
    const [{ delivery }] = (await settled.next()).value;
    assert.equal(delivery.remote_state.constructor.composite_type, want);
  };
}

// Opens a receiver whose next() waits for a message, and whose take() also accepts it.
async function openReceiver(connection, options) {
  const link = connection.open_receiver({ autoaccept: false, ...options });
  const inbox = on(link, "message");
  await once(link, "receiver_open");
  const next = async () => (await inbox.next()).value[0];
  const take = async () => {
    const { message, delivery } = await next();
    delivery.accept();
    return message;
  };
  return { link, next, take };
}

const publisher = await connect(publisherUrl);
const consumer = await connect(consumerUrl);
const send = await openSender(publisher, name);

const scenarios = {
  async messages() {
    const { take } = await openReceiver(consumer, { source: name });
    const fields = {
      durable: true, message_id: "7", subject: "größe", content_type: "application/json", group_id: "north",
      creation_time: new Date(1_700_000_000_000), application_properties: { count: -3, ratio: 0.5, gift: true },
    };
    for (const body of ["text", { list: [1, "two", null] }, Buffer.alloc(1_000_000, "many frames")]) {
      await send({ ...fields, body });
      const message = await take();
      assert.deepEqual(message.body, body);
      for (const [field, value] of Object.entries(fields)) assert.deepEqual(message[field], value);
    }
  },

  // More than rhea's session window and credit hold at once.
  async order() {
    const count = 5000;
    const { take } = await openReceiver(consumer, { source: name });
    const sender = publisher.open_sender(name);
    let sent = 0;
    sender.on("sendable", () => {
      while (sender.sendable() && sent < count) sender.send({ body: sent++ });
    });
    for (let i = 0; i < count; i++) assert.equal((await take()).body, i);
  },

  async outcomes() {
    const { next, take } = await openReceiver(consumer, { source: name });
    await send({ body: "awkward" });
    (await next()).delivery.release();
    const released = await next();
    assert.equal(released.message.delivery_count ?? 0, 0);
    released.delivery.modified({ delivery_failed: true, message_annotations: { "x-opt-why": "busy" } });
    const { message, delivery } = await next();
    assert.deepEqual([message.delivery_count, message.message_annotations["x-opt-why"]], [1, "busy"]);
    delivery.reject({ condition: "app:bad" });
    await send({ body: "next" });
    assert.equal((await take()).body, "next");
  },

  async drain() {
    await send({ body: "only" });
    const { link, take } = await openReceiver(consumer, { source: name, credit_window: 0 });
    const drained = once(link, "receiver_drained");
    link.add_credit(5);
    link.drain_credit();
    assert.equal((await take()).body, "only");
    await drained;
    assert.equal(link.credit, 0);
  },

  async topic_selector() {
    const source = { address: `/exchanges/amq.topic/${name}.*`, filter: rhea.filter.selector("size > 1") };
    const { take } = await openReceiver(consumer, { source });
    const relay = await openSender(publisher, { target: {} });
    for (const size of [1, 2]) {
      await relay({ to: `/exchanges/amq.topic/${name}.eu`, application_properties: { size }, body: size });
    }
    await relay({ to: `/exchanges/amq.direct/${name}` }, "released");
    const { body, message_annotations: annotations } = await take();
    assert.deepEqual([body, annotations["x-routing-key"]], [2, `${name}.eu`]);
  },

  async request_reply() {
    const replies = await openReceiver(publisher, { source: { dynamic: true } });
    await send({ reply_to: replies.link.source.address, message_id: "7", body: "ping" });
    const request = await (await openReceiver(consumer, { source: name })).take();
    await (await openSender(consumer, request.reply_to))({ correlation_id: request.message_id, body: "pong" });
    const reply = await replies.take();
    assert.deepEqual([reply.correlation_id, reply.body], ["7", "pong"]);
  },

  async missing_queue() {
    const [{ receiver }] = await once(consumer.open_receiver(`/queues/${name}.missing`), "receiver_error");
    assert.equal(receiver.error.condition, "amqp:not-found");
    await send({ body: "still open" });
    assert.equal((await (await openReceiver(consumer, { source: name })).take()).body, "still open");
  },
};

await scenarios[scenario]();
for (const connection of [consumer, publisher]) {
  connection.close();
  await once(connection, "connection_close");
}
console.log("ok");
