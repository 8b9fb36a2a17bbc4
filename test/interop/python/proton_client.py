"""An AMQP 1.0 client on Qpid Proton. program_test.go describes its commands."""

import json
import sys
from urllib.parse import quote

from proton import Delivery, Message
from proton.utils import BlockingConnection


def publish(connection: BlockingConnection, exchange: str) -> None:
    for number, message in enumerate(json.load(sys.stdin)):
        address = f"/exchanges/{quote(exchange, safe='')}/{quote(message['key'], safe='')}"
        sender = connection.create_sender(address, name=f"sender-{number}")
        outgoing = Message(
            durable=True,
            id=message["id"],
            content_type=message["content_type"],
            properties=message["headers"],
            body=message["body"].encode(),
            inferred=True,  # a data section
        )
        sender.send(outgoing, error_states=[Delivery.REJECTED, Delivery.MODIFIED])
        sender.close()


def consume(connection: BlockingConnection, queue: str, count: int) -> None:
    receiver = connection.create_receiver(f"/queues/{quote(queue, safe='')}", credit=10)
    messages = []
    for _ in range(count):
        message = receiver.receive()
        messages.append({
            "key": message.annotations["x-routing-key"],
            "id": message.id,
            "content_type": message.content_type,
            "headers": message.properties,
            "body": bytes(message.body).decode(),
        })
        receiver.accept()
    receiver.close()
    json.dump(messages, sys.stdout)


def main(command: str, url: str, name: str, count: str = "0") -> None:
    connection = BlockingConnection(url, allowed_mechs="PLAIN", allow_insecure_mechs=True)
    try:
        if command == "publish":
            publish(connection, name)
        else:
            consume(connection, name, int(count))
    finally:
        connection.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
