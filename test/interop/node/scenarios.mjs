// What users of amqplib do. scenarios_test.go describes the arguments.

import assert from "node:assert/strict";
import { EventEmitter, on, once } from "node:events";
import amqp from "amqplib";

const [scenario, publisherUrl, consumerUrl, name] = process.argv.slice(2);
const publisher = await amqp.connect(publisherUrl);
const consumer = await amqp.connect(consumerUrl);
const out = await publisher.createConfirmChannel();
const into = await consumer.createChannel();
await into.assertQueue(name);

// Rejects unless the broker takes every message.
function publish(bodies, { exchange = "", key = name, ...options } = {}) {
  for (const body of bodies) out.publish(exchange, key, Buffer.from(body), { persistent: true, ...options });
  return out.waitForConfirms();
}

// Starts a consumer, and returns a function that waits for its next message.
async function subscribe(options = {}, channel = into, queue = name) {
  const events = new EventEmitter();
  const inbox = on(events, "message");
  await channel.consume(queue, (message) => events.emit("message", message), options);
  return async () => (await inbox.next()).value[0];
}

const text = (message) => message.content.toString();
const depth = async () => (await into.checkQueue(name)).messageCount;

const scenarios = {
  async topology() {
    const { exchange } = await out.assertExchange(`${name}.topic`, "topic");
    const { exchange: fanout } = await out.assertExchange(`${name}.fanout`, "fanout", { durable: false });
    await out.bindExchange(fanout, exchange, "eu.#");
    const { queue: own } = await into.assertQueue("", { exclusive: true });
    await into.bindQueue(own, fanout, "");
    await into.bindQueue(name, exchange, "*.paid");
    for (const key of ["us.paid", "eu.sent", "eu.paid"]) await publish([key], { exchange, key });
    for (const key of ["eu.sent", "eu.paid"]) assert.equal((await into.get(own)).fields.routingKey, key);
    assert.equal(await into.get(own), false);
    await into.unbindQueue(name, exchange, "*.paid");
    await publish([""], { exchange, key: "eu.paid" });
    assert.equal((await into.purgeQueue(name)).messageCount, 2);
    await out.deleteExchange(exchange);
  },

  async confirms() {
    const bodies = Array.from({ length: 200 }, (_, n) => `${n}`);
    await publish(bodies);
    const next = await subscribe();
    for (const body of bodies) assert.equal(text(await next()), body);
    const { queue: key } = await out.assertQueue(`${name}.full`, { maxLength: 1, overflow: "reject-publish" });
    await publish(["fits"], { key });
    await assert.rejects(publish(["does not"], { key }), /nacked/);
  },

  async prefetch() {
    await publish(["1", "2", "3", "4", "5"]);
    await into.prefetch(2);
    const next = await subscribe();
    const [, second] = [await next(), await next()];
    assert.equal(await depth(), 3);
    into.nack(second);
    const again = await next();
    assert.deepEqual([text(again), again.fields.redelivered], ["2", true]);
    into.ack(again, true);
    assert.deepEqual([await next(), await next()].map(text), ["3", "4"]);
    assert.equal(await depth(), 1);
  },

  async returns() {
    const [[returned]] = await Promise.all([once(out, "return"), publish(["lost"], { exchange: "amq.direct", mandatory: true })]);
    assert.deepEqual(returned.fields, { replyCode: 312, replyText: "NO_ROUTE", exchange: "amq.direct", routingKey: name });
    assert.equal(text(returned), "lost");
  },

  async properties() {
    const headers = {
      text: "größe ✓", yes: true, byte: -7, short: -300, int: -70000, long: 2 ** 40, double: 0.1,
      decimal: { "!": "decimal", value: { places: 2, digits: 1234 } }, time: { "!": "timestamp", value: 1700000000 },
      bytes: Buffer.from([0, 255]), void: null, array: [1, "two", [3]], table: { inner: { n: 1 } },
    };
    const sized = { float: 1.5, uint8: 200, uint16: 40000, uint32: 3000000000 };
    const tagged = Object.fromEntries(Object.entries(sized).map(([type, value]) => [type, { "!": type, value }]));
    const sent = {
      contentType: "text/plain", contentEncoding: "identity", priority: 3, correlationId: "c", replyTo: "r",
      expiration: "60000", messageId: "m", timestamp: 1700000000, type: "t", userId: "guest", appId: "a",
    };
    const body = Buffer.alloc(500000, "several frames ");
    await publish([body], { ...sent, headers: { ...headers, ...tagged } });
    const got = await into.get(name);
    assert.ok(got.content.equals(body));
    assert.deepEqual(got.properties, { ...sent, deliveryMode: 2, clusterId: undefined, headers: { ...headers, ...sized } });
  },

  async channel_error() {
    const refused = async (action, code, message) => {
      const channel = await publisher.createChannel();
      await Promise.all([once(channel, "error"), assert.rejects(action(channel), { code, message })]);
    };
    await refused((channel) => channel.checkQueue(`${name}.absent`), 404, /NOT_FOUND - no queue/);
    await refused((channel) => channel.assertQueue(name, { durable: false }), 406, /inequivalent arg 'durable'/);
    (await publisher.createChannel()).sendToQueue(name, Buffer.from("after"));
    const next = await subscribe();
    assert.equal(text(await next()), "after");
  },

  async cancel() {
    let next = await subscribe({ consumerTag: "mine" });
    await publish(["held"]);
    const held = await next();
    await into.cancel("mine");
    into.ack(held);
    await publish(["waits"]);
    assert.equal(await depth(), 1);

    next = await subscribe();
    assert.equal(text(await next()), "waits");
    await out.deleteQueue(name);
    assert.equal(await next(), null);
  },

  async direct_reply_to() {
    const nextReply = await subscribe({ noAck: true }, out, "amq.rabbitmq.reply-to");
    await publish(["ping"], { replyTo: "amq.rabbitmq.reply-to", correlationId: "7" });
    const { replyTo, correlationId } = (await into.get(name)).properties;
    into.sendToQueue(replyTo, Buffer.from("pong"), { correlationId });
    const reply = await nextReply();
    assert.deepEqual([text(reply), reply.properties.correlationId], ["pong", "7"]);
  },

  async dead_letters() {
    const { queue: key } = await into.assertQueue(`${name}.work`, { deadLetterExchange: "", deadLetterRoutingKey: name });
    const next = await subscribe();
    await publish(["bad"], { key });
    into.reject(await into.get(key), false);
    const [rejected] = (await next()).properties.headers["x-death"];
    assert.deepEqual([rejected.reason, rejected.queue, rejected.count], ["rejected", key, 1]);
    await publish(["old"], { key, expiration: 50 });
    const [expired] = (await next()).properties.headers["x-death"];
    assert.deepEqual([expired.reason, expired["original-expiration"]], ["expired", "50"]);
  },
};

await scenarios[scenario]();
await Promise.all([publisher.close(), consumer.close()]);
console.log("ok");
