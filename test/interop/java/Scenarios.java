import static java.nio.charset.StandardCharsets.UTF_8;

import com.rabbitmq.client.*;
import java.io.IOException;
import java.math.BigDecimal;
import java.net.Socket;
import java.util.*;
import java.util.concurrent.*;
import java.util.stream.IntStream;

/** What users of RabbitMQ's Java client do. scenarios_test.go describes the arguments. */
public class Scenarios {
    private static final String REPLY_TO = "amq.rabbitmq.reply-to";

    private final String consumerUrl, name;
    private final Connection publisher, consumer;
    private final Channel out, in;
    private final BlockingQueue<String> cancelled = new LinkedBlockingQueue<>();

    public static void main(String[] args) {
        try {
            var scenarios = new Scenarios(args[1], args[2], args[3]);
            Scenarios.class.getDeclaredMethod(args[0]).invoke(scenarios);
            scenarios.publisher.close();
            scenarios.consumer.close();
            System.out.println("ok");
        } catch (Exception e) {
            e.printStackTrace();
            System.exit(1); // The library's threads would keep the JVM alive.
        }
    }

    Scenarios(String publisherUrl, String consumerUrl, String name) throws Exception {
        this.consumerUrl = consumerUrl;
        this.name = name;
        publisher = factory(publisherUrl).newConnection("publisher");
        consumer = factory(consumerUrl).newConnection("consumer");
        out = publisher.createChannel();
        out.confirmSelect();
        in = consumer.createChannel();
        in.queueDeclare(name, true, false, false, null);
    }

    void topology() throws Exception {
        String topic = name + ".topic", fanout = name + ".fanout";
        out.exchangeDeclare(topic, BuiltinExchangeType.TOPIC, true);
        out.exchangeDeclare(fanout, BuiltinExchangeType.FANOUT);
        out.exchangeBind(fanout, topic, "eu.#");
        String own = in.queueDeclare().getQueue();
        in.queueBind(own, fanout, "");
        in.queueBind(name, topic, "*.paid");
        for (String key : List.of("us.paid", "eu.sent", "eu.paid")) out.basicPublish(topic, key, null, null);
        out.waitForConfirmsOrDie();
        for (String key : List.of("eu.sent", "eu.paid")) expect(key, in.basicGet(own, true).getEnvelope().getRoutingKey());
        expect(null, in.basicGet(own, true));
        in.queueUnbind(name, topic, "*.paid");
        out.basicPublish(topic, "eu.paid", null, null);
        out.waitForConfirmsOrDie();
        expect(2, in.queuePurge(name).getMessageCount());
        out.exchangeDelete(topic);
    }

    void confirms() throws Exception {
        String[] bodies = IntStream.range(0, 200).mapToObj(Integer::toString).toArray(String[]::new);
        expect(true, publish(name, bodies));
        var inbox = subscribe(in, name, "", false);
        for (String body : bodies) expect(body, text(inbox.take()));
        String full = out.queueDeclare(name + ".full", true, false, false, Map.of("x-max-length", 1, "x-overflow", "reject-publish")).getQueue();
        expect(true, publish(full, "fits"));
        expect(false, publish(full, "does not"));
    }

    void prefetch() throws Exception {
        publish(name, "1", "2", "3", "4", "5");
        in.basicQos(2);
        var inbox = subscribe(in, name, "", false);
        inbox.take();
        Delivery second = inbox.take();
        expect(3L, in.messageCount(name));
        in.basicNack(tag(second), false, true);
        Delivery again = inbox.take();
        expect(List.of("2", true), List.of(text(again), again.getEnvelope().isRedeliver()));
        in.basicAck(tag(again), true);
        expect(List.of("3", "4"), List.of(text(inbox.take()), text(inbox.take())));
        expect(1L, in.messageCount(name));
    }

    void returns() throws Exception {
        var returned = new CompletableFuture<Return>();
        out.addReturnListener(returned::complete);
        out.basicPublish("amq.direct", name, true, null, bytes("lost"));
        out.waitForConfirmsOrDie();
        Return r = returned.getNow(null); // A return comes before its confirm.
        expect(List.of(312, "NO_ROUTE", "lost"), List.of(r.getReplyCode(), r.getReplyText(), new String(r.getBody(), UTF_8)));
    }

    void properties() throws Exception {
        var time = new Date(1_700_000_000_000L);
        var headers = new HashMap<String, Object>(Map.of(
            "yes", true, "byte", (byte) -7, "short", (short) -300, "int", -70_000, "long", 1L << 40,
            "float", 1.5f, "double", 0.1, "decimal", new BigDecimal("12.34"), "time", time));
        headers.put("text", com.rabbitmq.client.impl.LongStringHelper.asLongString("größe ✓"));
        headers.put("bytes", new byte[] {0, -1});
        headers.put("void", null);
        headers.put("array", List.of(1, true, List.of(3L)));
        headers.put("table", Map.of("inner", Map.of("n", 1)));
        var sent = new AMQP.BasicProperties.Builder()
            .contentType("text/plain").contentEncoding("identity").deliveryMode(2).priority(3).correlationId("c").replyTo("r")
            .expiration("60000").messageId("m").timestamp(time).type("t").userId("guest").appId("a").clusterId("k").build();
        byte[] body = new byte[500_000];
        new Random(1).nextBytes(body);
        out.basicPublish("", name, sent.builder().headers(headers).build(), body);

        Delivery got = subscribe(in, name, "", true).take();
        expect(body, got.getBody());
        expect(sent.toString(), got.getProperties().builder().headers(null).build().toString());
        expect(headers.keySet(), got.getProperties().getHeaders().keySet());
        headers.forEach((key, value) -> expect(value, got.getProperties().getHeaders().get(key)));
    }

    /** Takes a message and publishes its result in one step, as Spring's transacted listeners do. */
    void transactions() throws Exception {
        publish(name, "order");
        in.txSelect();
        long order = in.basicGet(name, false).getEnvelope().getDeliveryTag();
        in.basicPublish("", name, null, bytes("dropped"));
        in.basicAck(order, false);
        in.txRollback();
        in.basicPublish("", name, null, bytes("receipt"));
        in.basicAck(order, false);
        expect(0L, in.messageCount(name));
        in.txCommit();
        in.close(); // This would requeue the order, were it not acknowledged.
        expect("receipt", text(subscribe(out, name, "", true).take()));
    }

    void channel_error() throws Exception {
        expectClose(404, "NOT_FOUND - no queue", () -> out.queueDeclarePassive(name + ".absent"));
        expectClose(406, "PRECONDITION_FAILED - inequivalent arg 'durable'",
            () -> publisher.createChannel().queueDeclare(name, false, false, false, null));
        String own = in.queueDeclare().getQueue();
        expectClose(405, "RESOURCE_LOCKED", () -> publisher.createChannel().queuePurge(own));
        publisher.createChannel().basicPublish("", name, null, bytes("after"));
        expect("after", text(subscribe(in, name, "", true).take()));
    }

    void cancel() throws Exception {
        var inbox = subscribe(in, name, "mine", false);
        publish(name, "held");
        Delivery held = inbox.take();
        in.basicCancel("mine");
        in.basicAck(tag(held), false);
        publish(name, "waits");
        expect(1L, in.messageCount(name));

        subscribe(in, name, "orphan", false);
        out.queueDelete(name);
        expect("orphan", cancelled.take());
    }

    void direct_reply_to() throws Exception {
        var replies = subscribe(out, REPLY_TO, "", true);
        out.basicPublish("", name, new AMQP.BasicProperties.Builder().replyTo(REPLY_TO).correlationId("7").build(), bytes("ping"));
        AMQP.BasicProperties request = subscribe(in, name, "", true).take().getProperties();
        in.basicPublish("", request.getReplyTo(), new AMQP.BasicProperties.Builder().correlationId(request.getCorrelationId()).build(), bytes("pong"));
        Delivery reply = replies.take();
        expect(List.of("pong", "7"), List.of(text(reply), reply.getProperties().getCorrelationId()));
    }

    void dead_letters() throws Exception {
        String work = name + ".work";
        in.queueDeclare(work, true, false, false, Map.of("x-dead-letter-exchange", "", "x-dead-letter-routing-key", name));
        var dead = subscribe(in, name, "", true);
        publish(work, "bad");
        in.basicReject(in.basicGet(work, false).getEnvelope().getDeliveryTag(), false);
        Map<?, ?> death = death(dead.take());
        expect(List.of("rejected", work, 1L), List.of(death.get("reason").toString(), death.get("queue").toString(), death.get("count")));
        expect(Date.class, death.get("time").getClass());
        out.basicPublish("", work, new AMQP.BasicProperties.Builder().expiration("50").build(), bytes("old"));
        death = death(dead.take());
        expect(List.of("expired", "50"), List.of(death.get("reason").toString(), death.get("original-expiration").toString()));
    }

    /** After losing its socket, the library reconnects and restores its consumers by itself. */
    void recovery() throws Exception {
        var socket = new CompletableFuture<Socket>();
        ConnectionFactory factory = factory(consumerUrl);
        factory.setAutomaticRecoveryEnabled(true);
        factory.setNetworkRecoveryInterval(100);
        factory.setSocketConfigurator(socket::complete);
        try (Connection connection = factory.newConnection()) {
            var inbox = subscribe(connection.createChannel(), name, "", false);
            publish(name, "held");
            expect(false, inbox.take().getEnvelope().isRedeliver());
            socket.get().close();
            Delivery again = inbox.take();
            expect(List.of("held", true), List.of(text(again), again.getEnvelope().isRedeliver()));
        }
    }

    private static ConnectionFactory factory(String url) throws Exception {
        var factory = new ConnectionFactory();
        factory.setUri(url);
        factory.setAutomaticRecoveryEnabled(false);
        return factory;
    }

    /** Returns whether the broker took every message. */
    private boolean publish(String queue, String... bodies) throws Exception {
        for (String body : bodies) out.basicPublish("", queue, MessageProperties.PERSISTENT_TEXT_PLAIN, bytes(body));
        return out.waitForConfirms();
    }

    private BlockingQueue<Delivery> subscribe(Channel channel, String queue, String tag, boolean autoAck) throws IOException {
        var inbox = new LinkedBlockingQueue<Delivery>();
        channel.basicConsume(queue, autoAck, tag, (ignored, delivery) -> inbox.add(delivery), (CancelCallback) cancelled::add);
        return inbox;
    }

    private static byte[] bytes(String text) { return text.getBytes(UTF_8); }

    private static String text(Delivery delivery) { return new String(delivery.getBody(), UTF_8); }

    private static long tag(Delivery delivery) { return delivery.getEnvelope().getDeliveryTag(); }

    private static Map<?, ?> death(Delivery delivery) {
        return (Map<?, ?>) ((List<?>) delivery.getProperties().getHeaders().get("x-death")).get(0);
    }

    private static void expect(Object want, Object got) {
        if (!Objects.deepEquals(want, got)) throw new AssertionError("got " + got + ", want " + want);
    }

    private static void expectClose(int code, String text, Callable<?> action) throws Exception {
        try {
            action.call();
        } catch (IOException e) {
            var close = (AMQP.Channel.Close) ((ShutdownSignalException) e.getCause()).getReason();
            if (close.getReplyCode() == code && close.getReplyText().startsWith(text)) return;
            throw e;
        }
        throw new AssertionError("the channel stayed open, want " + text);
    }
}
