"""What users of aio-pika do. scenarios_test.go describes the arguments."""

import asyncio
import sys
from collections.abc import Awaitable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

import aio_pika
from aio_pika import DeliveryMode, ExchangeType, IncomingMessage, Message
from aio_pika.abc import AbstractChannel, AbstractConnection, AbstractQueue
from aio_pika.exceptions import ChannelNotFoundEntity, ChannelPreconditionFailed, DeliveryError


async def subscribe(queue: AbstractQueue, **options: object) -> asyncio.Queue[IncomingMessage]:
    inbox: asyncio.Queue[IncomingMessage] = asyncio.Queue()
    await queue.consume(inbox.put, **options)
    return inbox


async def failure(kind: type[Exception], action: Awaitable[object]) -> Exception:
    try:
        await action
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__} was raised")


@dataclass
class Scenarios:
    publisher: AbstractConnection
    out: AbstractChannel  # the publisher's, in confirm mode
    into: AbstractChannel  # the consumer's
    queue: AbstractQueue
    name: str
    consumer_url: str

    async def send(self, *bodies: bytes, to: str = "") -> None:
        messages = [Message(body, delivery_mode=DeliveryMode.PERSISTENT) for body in bodies]
        await asyncio.gather(*(self.out.default_exchange.publish(m, to or self.name) for m in messages))

    async def depth(self) -> int:
        return (await self.into.declare_queue(self.name, passive=True)).declaration_result.message_count

    async def topology(self) -> None:
        topic = await self.out.declare_exchange(f"{self.name}.topic", ExchangeType.TOPIC, durable=True)
        fanout = await self.out.declare_exchange(f"{self.name}.fanout", ExchangeType.FANOUT)
        await fanout.bind(topic, "eu.#")
        private = await self.into.declare_queue(exclusive=True)
        await private.bind(fanout.name)
        await self.queue.bind(topic.name, "*.paid")
        for key in "us.paid", "eu.sent", "eu.paid":
            await topic.publish(Message(b""), key)
        assert [(await private.get(no_ack=True)).routing_key for _ in range(2)] == ["eu.sent", "eu.paid"]
        assert await private.get(fail=False) is None
        await self.queue.unbind(topic.name, "*.paid")
        await topic.publish(Message(b""), "eu.paid")
        assert (await self.queue.purge()).message_count == 2
        await topic.delete()

    async def confirms(self) -> None:
        bodies = [b"%d" % n for n in range(200)]
        await self.send(*bodies)
        async with self.queue.iterator() as messages:
            for body in bodies:
                async with (await anext(messages)).process() as message:
                    assert message.body == body
        full = await self.out.declare_queue(f"{self.name}.full", arguments={"x-max-length": 1, "x-overflow": "reject-publish"})
        await self.send(b"fits", to=full.name)
        error = await failure(DeliveryError, self.send(b"does not", to=full.name))
        assert error.frame.name == "Basic.Nack", error

    async def prefetch(self) -> None:
        await self.send(b"1", b"2", b"3", b"4", b"5")
        await self.into.set_qos(prefetch_count=2)
        inbox = await subscribe(self.queue)
        _, second = await inbox.get(), await inbox.get()
        assert await self.depth() == 3
        await second.nack(requeue=True)
        again = await inbox.get()
        assert (again.body, again.redelivered) == (b"2", True)
        await again.ack(multiple=True)
        assert [(await inbox.get()).body for _ in range(2)] == [b"3", b"4"]
        assert await self.depth() == 1

    async def returns(self) -> None:
        channel = await self.publisher.channel(on_return_raises=True)
        error = await failure(DeliveryError, channel.default_exchange.publish(Message(b"lost"), f"{self.name}.nowhere"))
        assert (error.frame.reply_code, error.frame.reply_text, error.message.body) == (312, "NO_ROUTE", b"lost")

    async def properties(self) -> None:
        when = datetime(2024, 5, 6, 7, 8, 9)
        headers = {
            "text": "größe ✓", "yes": True, "byte": 7, "short": -300, "ushort": 40_000, "int": -70_000,
            "uint": 3_000_000_000, "long": 2**40, "time": when,
            "bytes": bytearray(b"\x00\xff"), "void": None, "array": [1, "two", [3]],
            "table": {"float": 1.5, "decimal": Decimal("12.34")},  # Outside a table, the library sends these as JSON.
        }
        sent = {
            "content_type": "text/plain", "content_encoding": "identity", "delivery_mode": 2, "priority": 3,
            "correlation_id": "c", "reply_to": "r", "expiration": 60, "message_id": "m", "timestamp": when,
            "type": "t", "user_id": "guest", "app_id": "a",
        }
        body = bytes(range(256)) * 2000
        await self.out.default_exchange.publish(Message(body, headers=headers, **sent), self.name)
        got = await self.queue.get()
        assert got.body == body
        assert {name: getattr(got, name) for name in sent} == sent, got.info()
        assert dict(got.headers) == headers, got.headers

    async def transactions(self) -> None:
        channel = await self.publisher.channel(publisher_confirms=False)
        transaction = channel.transaction()
        await transaction.select()
        await channel.default_exchange.publish(Message(b"dropped"), self.name)
        await transaction.rollback()
        async with channel.transaction():
            await channel.default_exchange.publish(Message(b"kept"), self.name)
            assert await self.depth() == 0
        assert (await (await subscribe(self.queue)).get()).body == b"kept"

    async def channel_error(self) -> None:
        error = await failure(ChannelNotFoundEntity, self.out.declare_queue(f"{self.name}.absent", passive=True))
        assert "NOT_FOUND - no queue" in str(error), error
        self.out = await self.publisher.channel()
        error = await failure(ChannelPreconditionFailed, self.out.declare_queue(self.name, durable=False))
        assert "PRECONDITION_FAILED - inequivalent arg 'durable'" in str(error), error
        self.out = await self.publisher.channel()
        await self.send(b"after")
        assert (await self.queue.get()).body == b"after"

    async def cancel(self) -> None:
        inbox = await subscribe(self.queue, consumer_tag="mine")
        await self.send(b"held")
        held = await inbox.get()
        await self.queue.cancel("mine")
        await held.ack()
        await self.send(b"waits")
        assert await self.depth() == 1
        # The library has no callback for the broker's cancel: it only forgets the consumer.
        await subscribe(self.queue, consumer_tag="orphan")
        await self.out.queue_delete(self.name)
        while "orphan" in self.into.channel.consumers:
            await asyncio.sleep(0.01)

    async def direct_reply_to(self) -> None:
        replies = await subscribe(await self.out.get_queue("amq.rabbitmq.reply-to", ensure=False), no_ack=True)
        await self.out.default_exchange.publish(Message(b"ping", reply_to="amq.rabbitmq.reply-to", correlation_id="7"), self.name)
        request = await self.queue.get()
        answer = Message(b"pong", correlation_id=request.correlation_id)
        await self.into.default_exchange.publish(answer, request.reply_to, mandatory=False)
        reply = await replies.get()
        assert (reply.body, reply.correlation_id) == (b"pong", "7")

    async def dead_letters(self) -> None:
        arguments = {"x-dead-letter-exchange": "", "x-dead-letter-routing-key": self.name}
        work = await self.into.declare_queue(f"{self.name}.work", durable=True, arguments=arguments)
        dead = await subscribe(self.queue)
        await self.send(b"bad", to=work.name)
        await (await work.get()).reject()
        [death] = (await dead.get()).headers["x-death"]
        assert (death["reason"], death["queue"], death["count"]) == ("rejected", work.name, 1), death
        await self.out.default_exchange.publish(Message(b"old", expiration=0.05), work.name)
        [death] = (await dead.get()).headers["x-death"]
        assert (death["reason"], death["original-expiration"]) == ("expired", "50"), death

    async def recovery(self) -> None:
        """A robust connection comes back with its consumers after the broker has closed it."""
        async with await aio_pika.connect_robust(self.consumer_url, reconnect_interval=0.1) as connection:
            channel = await connection.channel(publisher_confirms=False)
            inbox = await subscribe(await channel.declare_queue(self.name, durable=True))
            await self.send(b"held")
            assert not (await inbox.get()).redelivered
            await channel.default_exchange.publish(Message(b""), self.name, immediate=True)  # a connection error
            again = await inbox.get()
            assert (again.body, again.redelivered) == (b"held", True)


async def main(scenario: str, publisher_url: str, consumer_url: str, name: str) -> None:
    async with await aio_pika.connect(publisher_url) as publisher, await aio_pika.connect(consumer_url) as consumer:
        into = await consumer.channel()
        queue = await into.declare_queue(name, durable=True)
        await getattr(Scenarios(publisher, await publisher.channel(), into, queue, name, consumer_url), scenario)()
    print("ok")


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
