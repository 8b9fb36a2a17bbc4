"""What users of Qpid Proton do. scenarios_test.go describes the arguments."""

import sys
from dataclasses import dataclass

from proton import Delivery, Endpoint, Link, Message, symbol
from proton.handlers import TransactionHandler
from proton.reactor import Container, Copy, DurableSubscription, LinkOption, Selector
from proton.utils import BlockingConnection, BlockingReceiver, BlockingSender, LinkDetached


def connect(url: str, container_id: str) -> BlockingConnection:
    container = Container()
    container.container_id = container_id
    return BlockingConnection(url, container=container, timeout=20, allowed_mechs="PLAIN", allow_insecure_mechs=True)


def expect(receiver: BlockingReceiver, *bodies: object) -> None:
    for body in bodies:
        got = receiver.receive().body
        assert got == body, f"got {got!r}, want {body!r}"
        receiver.accept()


class Topic(LinkOption):
    """Marks the broker's end of a link as a topic, as JMS does."""

    def apply(self, link: Link) -> None:
        terminus = link.target if link.is_sender else link.source
        terminus.capabilities.put_object(symbol("topic"))


class Transaction(TransactionHandler):
    """One of Proton's transactions, with calls that wait for the broker."""

    def __init__(self, connection: BlockingConnection) -> None:
        self.connection = connection
        self.state = "new"
        self.work = connection.container.declare_transaction(connection.conn, handler=self)
        self.reach("declared")

    def on_transaction_declared(self, _: object) -> None:
        self.state = "declared"

    def on_transaction_committed(self, _: object) -> None:
        self.state = "committed"

    def on_transaction_aborted(self, _: object) -> None:
        self.state = "aborted"

    def on_transaction_commit_failed(self, _: object) -> None:
        self.state = "failed"

    def reach(self, want: str) -> None:
        before = self.state
        self.connection.wait(lambda: self.state != before)
        assert self.state == want, f"the transaction is {self.state}, want {want}"

    def send(self, sender: BlockingSender, body: str) -> None:
        delivery = self.work.send(sender.link, Message(body=body, durable=True))
        self.connection.wait(lambda: delivery.remote_state)

    def take(self, receiver: BlockingReceiver) -> object:
        message = receiver.receive()
        self.work.accept(receiver.fetcher.unsettled.popleft())
        return message.body

    def commit(self) -> None:
        self.work.commit()
        self.reach("committed")

    def abort(self) -> None:
        self.work.abort()
        self.reach("aborted")


@dataclass
class Scenarios:
    name: str
    consumer_url: str
    publisher: BlockingConnection
    consumer: BlockingConnection
    sender: BlockingSender

    def send(self, *bodies: str, **properties: object) -> None:
        for body in bodies:
            self.sender.send(Message(body=body, durable=True, properties=properties))

    def expect_only(self, *bodies: str) -> None:
        """Empties the queue, which must hold just these."""
        self.send("end")
        receiver = self.consumer.create_receiver(self.name, name="rest")
        expect(receiver, *bodies, "end")
        receiver.close()

    def transactional_send(self) -> None:
        kept, dropped = Transaction(self.publisher), Transaction(self.publisher)
        kept.send(self.sender, "1")
        dropped.send(self.sender, "dropped")
        kept.send(self.sender, "2")
        self.expect_only()
        dropped.abort()
        kept.commit()
        self.expect_only("1", "2")

    def transactional_move(self) -> None:
        self.send("1", "2", "3")
        results = self.consumer.create_sender(self.name + "-results")
        for finish in Transaction.abort, Transaction.commit:
            receiver = self.consumer.create_receiver(self.name, name=finish.__name__)
            transaction = Transaction(self.consumer)
            for want in "1", "2":
                assert transaction.take(receiver) == want
                transaction.send(results, f"{finish.__name__} {want}")
            finish(transaction)
            receiver.close()
        self.expect_only("3")
        expect(self.publisher.create_receiver(self.name + "-results"), "commit 1", "commit 2")

    def transaction_ends_with_its_connection(self) -> None:
        self.send("1")
        leaver = connect(self.consumer_url, self.name + "-leaver")
        transaction = Transaction(leaver)
        assert transaction.take(leaver.create_receiver(self.name)) == "1"
        transaction.send(leaver.create_sender(self.name, name="out"), "dropped")
        leaver.close()
        self.expect_only("1")

    def browser(self) -> None:
        self.send("1", "2")
        for name in "first", "second":
            browser = self.consumer.create_receiver(self.name, name=name, credit=10, options=Copy())
            assert [browser.receive().body for _ in range(2)] == ["1", "2"]
            browser.close()
        self.expect_only("1", "2")

    def selector(self) -> None:
        self.send("cheap", region="eu", price=5)
        self.send("first", region="uk", price=50)
        self.send("far", region="us", price=50)
        receiver = self.consumer.create_receiver(self.name, options=Selector("region IN ('eu', 'uk') AND price > 10"))
        self.send("second", region="eu", price=10.5)
        expect(receiver, "first", "second")
        receiver.close()
        try:
            self.consumer.create_receiver(self.name, name="bad", options=Selector("price >"))
        except LinkDetached as error:
            assert error.condition == "amqp:invalid-field", error
        else:
            raise AssertionError("a malformed selector was accepted")
        self.expect_only("cheap", "far")

    def durable_subscription(self) -> None:
        topic = self.publisher.create_sender(self.name, name="topic", options=Topic())

        def subscribe() -> tuple[BlockingConnection, BlockingReceiver]:
            connection = connect(self.consumer_url, self.name + "-subscriber")
            return connection, connection.create_receiver(self.name, name="news", options=[Topic(), DurableSubscription()])

        connection, receiver = subscribe()
        topic.send(Message(body="live", durable=True))
        expect(receiver, "live")
        receiver.link.detach()
        connection.close()
        topic.send(Message(body="missed", durable=True))
        connection, receiver = subscribe()
        expect(receiver, "missed")
        receiver.close()
        assert topic.send(Message(body="unheard"), error_states=[]).remote_state == Delivery.RELEASED
        connection.close()

    def dynamic_reply_queue(self) -> None:
        replies = self.publisher.create_receiver(None, dynamic=True)
        address = replies.link.remote_source.address
        self.sender.send(Message(body={"add": [1, 2]}, id=7, reply_to=address))
        request = self.consumer.create_receiver(self.name).receive()
        relay = self.consumer.create_sender(None, name="relay")
        reply = Message(address=request.reply_to, correlation_id=request.id, body=sum(request.body["add"]))
        relay.send(reply)
        answer = replies.receive()
        assert (answer.correlation_id, answer.body) == (7, 3), answer
        replies.close()
        assert relay.send(reply, error_states=[]).remote_state == Delivery.RELEASED
        assert relay.link.state & Endpoint.REMOTE_ACTIVE


def main(scenario: str, publisher_url: str, consumer_url: str, name: str) -> None:
    publisher, consumer = connect(publisher_url, name + "-publisher"), connect(consumer_url, name + "-consumer")
    getattr(Scenarios(name, consumer_url, publisher, consumer, publisher.create_sender(name)), scenario)()
    publisher.close()
    consumer.close()
    print("ok")


if __name__ == "__main__":
    main(*sys.argv[1:])
