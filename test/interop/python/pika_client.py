"""An AMQP 0-9-1 client on pika. program_test.go describes its commands."""

import json
import sys

import pika
from pika.adapters.blocking_connection import BlockingChannel


def publish(channel: BlockingChannel, exchange: str) -> None:
    channel.confirm_delivery()
    for message in json.load(sys.stdin):
        properties = pika.BasicProperties(
            delivery_mode=2,
            message_id=message["id"],
            content_type=message["content_type"],
            headers=message["headers"],
        )
        channel.basic_publish(exchange, message["key"], message["body"].encode(), properties)


def consume(channel: BlockingChannel, queue: str, count: int) -> None:
    messages = []
    for method, properties, body in channel.consume(queue):
        messages.append({
            "key": method.routing_key,
            "id": properties.message_id,
            "content_type": properties.content_type,
            "headers": {k: v for k, v in properties.headers.items() if not k.startswith("x-")},
            "body": body.decode(),
        })
        channel.basic_ack(method.delivery_tag)
        if len(messages) == count:
            break
    json.dump(messages, sys.stdout)


def main(command: str, url: str, name: str, count: str = "0") -> None:
    with pika.BlockingConnection(pika.URLParameters(url)) as connection:
        if command == "publish":
            publish(connection.channel(), name)
        else:
            consume(connection.channel(), name, int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
