<?php
// What users of php-amqplib do. scenarios_test.go describes the arguments.

declare(strict_types=1);

require 'PhpAmqpLib/autoload.php';

use PhpAmqpLib\Channel\AMQPChannel;
use PhpAmqpLib\Connection\AMQPStreamConnection;
use PhpAmqpLib\Exception\AMQPBasicCancelException;
use PhpAmqpLib\Exception\AMQPProtocolChannelException;
use PhpAmqpLib\Message\AMQPMessage;
use PhpAmqpLib\Wire\AMQPDecimal;
use PhpAmqpLib\Wire\AMQPTable;

function expect(mixed $want, mixed $got): void
{
    if ($got !== $want) {
        throw new LogicException(sprintf('got %.2000s, want %.2000s', var_export($got, true), var_export($want, true)));
    }
}

function failure(string $kind, callable $action): Exception
{
    try {
        $action();
    } catch (Exception $error) {
        return $error instanceof $kind ? $error : throw $error;
    }
    throw new LogicException("no $kind was thrown");
}

/** Starts a consumer, and returns a function that waits for its next message. */
function subscribe(AMQPChannel $channel, string $queue, string $tag = '', bool $noAck = false): Closure
{
    $inbox = new SplQueue();
    $channel->basic_consume($queue, $tag, no_ack: $noAck, callback: $inbox->enqueue(...));
    return function () use ($channel, $inbox): AMQPMessage {
        while ($inbox->isEmpty()) {
            $channel->wait();
        }
        return $inbox->dequeue();
    };
}

final class Scenarios
{
    private AMQPChannel $out;
    private AMQPChannel $in;

    public function __construct(private AMQPStreamConnection $publisher, AMQPStreamConnection $consumer, private string $name)
    {
        $this->out = $publisher->channel();
        $this->out->confirm_select();
        $this->in = $consumer->channel();
        $this->in->queue_declare($name, durable: true, auto_delete: false);
    }

    public function topology(): void
    {
        [$topic, $fanout] = ["$this->name.topic", "$this->name.fanout"];
        $this->out->exchange_declare($topic, 'topic', durable: true, auto_delete: false);
        $this->out->exchange_declare($fanout, 'fanout');
        $this->out->exchange_bind($fanout, $topic, 'eu.#');
        [$own] = $this->in->queue_declare(exclusive: true);
        $this->in->queue_bind($own, $fanout);
        $this->in->queue_bind($this->name, $topic, '*.paid');
        foreach (['us.paid', 'eu.sent', 'eu.paid'] as $key) {
            $this->publish([$key], $key, exchange: $topic);
        }
        foreach (['eu.sent', 'eu.paid', null] as $key) {
            expect($key, $this->in->basic_get($own, true)?->getRoutingKey());
        }
        $this->in->queue_unbind($this->name, $topic, '*.paid');
        $this->publish([''], 'eu.paid', exchange: $topic);
        expect(2, $this->in->queue_purge($this->name));
        $this->out->exchange_delete($topic);
    }

    public function confirms(): void
    {
        $acked = $nacked = [];
        $this->out->set_ack_handler(function (AMQPMessage $m) use (&$acked): void { $acked[] = $m->body; });
        $this->out->set_nack_handler(function (AMQPMessage $m) use (&$nacked): void { $nacked[] = $m->body; });
        $bodies = array_map(strval(...), range(1, 200));
        $this->publish($bodies);
        sort($acked);
        expect($bodies, $acked);
        $next = subscribe($this->in, $this->name);
        expect($bodies, array_map(fn (): string => $next()->body, $bodies));

        [$full] = $this->out->queue_declare("$this->name.full", arguments: new AMQPTable(['x-max-length' => 1, 'x-overflow' => 'reject-publish']));
        $this->publish(['fits'], $full);
        $this->publish(['does not'], $full);
        expect(['does not'], $nacked);
    }

    public function prefetch(): void
    {
        $this->publish(['1', '2', '3', '4', '5']);
        $this->in->basic_qos(0, 2, false);
        $next = subscribe($this->in, $this->name);
        [, $second] = [$next(), $next()];
        expect(3, $this->depth());
        $second->nack(requeue: true);
        $again = $next();
        expect(['2', true], [$again->body, $again->isRedelivered()]);
        $again->ack(multiple: true);
        expect(['3', '4'], [$next()->body, $next()->body]);
        expect(1, $this->depth());
    }

    public function returns(): void
    {
        $this->out->set_return_listener(function (int $code, string $text, string $exchange, string $key, AMQPMessage $m) use (&$returned): void {
            $returned = [$code, $text, $key, $m->body];
        });
        $this->out->basic_publish(new AMQPMessage('lost'), 'amq.direct', $this->name, mandatory: true);
        $this->out->wait_for_pending_acks_returns();
        expect([312, 'NO_ROUTE', $this->name, 'lost'], $returned);
    }

    public function properties(): void
    {
        $headers = new AMQPTable([
            'text' => 'größe ✓', 'yes' => true, 'int' => -70000, 'long' => 2 ** 40, 'decimal' => new AMQPDecimal(1234, 2),
            'time' => new DateTime('@1700000000'), 'void' => null, 'array' => [1, 'two', [3]], 'table' => ['inner' => ['n' => 1]],
        ]);
        $headers->set('byte', -7, AMQPTable::T_INT_SHORTSHORT);
        $headers->set('short', -300, AMQPTable::T_INT_SHORT);
        $headers->set('bytes', "\x00\x01", AMQPTable::T_BYTES);
        $sent = [
            'content_type' => 'text/plain', 'content_encoding' => 'identity', 'delivery_mode' => 2, 'priority' => 3,
            'correlation_id' => 'c', 'reply_to' => 'r', 'expiration' => '60000', 'message_id' => 'm',
            'timestamp' => 1700000000, 'type' => 't', 'user_id' => 'guest', 'app_id' => 'a',
        ];
        $body = str_repeat("several frames \xff", 30000);
        $this->publish([$body], properties: $sent + ['application_headers' => $headers]);
        $got = $this->in->basic_get($this->name);
        expect($body, $got->body);
        foreach ($sent as $name => $value) {
            expect($value, $got->get($name));
        }
        $gotHeaders = $got->get('application_headers')->getNativeData();
        expect(count($headers->getNativeData()), count($gotHeaders));
        foreach ($headers->getNativeData() as $name => $value) {
            expect(serialize($value), serialize($gotHeaders[$name]));
        }
    }

    public function transactions(): void
    {
        $channel = $this->publisher->channel();
        $channel->tx_select();
        $channel->basic_publish(new AMQPMessage('dropped'), '', $this->name);
        $channel->tx_rollback();
        $channel->basic_publish(new AMQPMessage('kept'), '', $this->name);
        expect(0, $this->depth());
        $channel->tx_commit();
        expect('kept', subscribe($this->in, $this->name)()->body);
    }

    public function channel_error(): void
    {
        $error = failure(AMQPProtocolChannelException::class, fn () => $this->out->queue_declare("$this->name.absent", passive: true));
        expect([404, true], [$error->getCode(), str_starts_with($error->getMessage(), 'NOT_FOUND - no queue')]);
        $error = failure(AMQPProtocolChannelException::class, fn () => $this->publisher->channel()->queue_declare($this->name));
        expect([406, true], [$error->getCode(), str_starts_with($error->getMessage(), 'PRECONDITION_FAILED - inequivalent arg')]);
        $this->publisher->channel()->basic_publish(new AMQPMessage('after'), '', $this->name);
        expect('after', subscribe($this->in, $this->name)()->body);
    }

    public function cancel(): void
    {
        $this->publish(['held']);
        $held = subscribe($this->in, $this->name, 'mine')();
        $this->in->basic_cancel('mine');
        $held->ack();
        $this->publish(['waits']);
        expect(1, $this->depth());

        $next = subscribe($this->in, $this->name, 'orphan');
        expect('waits', $next()->body);
        $this->out->queue_delete($this->name);
        expect('orphan', failure(AMQPBasicCancelException::class, $next)->consumerTag);
    }

    public function direct_reply_to(): void
    {
        $nextReply = subscribe($this->out, 'amq.rabbitmq.reply-to', noAck: true);
        $this->publish(['ping'], properties: ['reply_to' => 'amq.rabbitmq.reply-to', 'correlation_id' => '7']);
        $request = $this->in->basic_get($this->name);
        $this->in->basic_publish(new AMQPMessage('pong', ['correlation_id' => $request->get('correlation_id')]), '', $request->get('reply_to'));
        $reply = $nextReply();
        expect(['pong', '7'], [$reply->body, $reply->get('correlation_id')]);
    }

    public function dead_letters(): void
    {
        $arguments = new AMQPTable(['x-dead-letter-exchange' => '', 'x-dead-letter-routing-key' => $this->name]);
        [$work] = $this->in->queue_declare("$this->name.work", durable: true, arguments: $arguments);
        $next = subscribe($this->in, $this->name);
        $nextDeath = fn (): array => $next()->get('application_headers')->getNativeData()['x-death'][0];
        $this->publish(['bad'], $work);
        $this->in->basic_get($work)->reject(requeue: false);
        $death = $nextDeath();
        expect(['rejected', $work, 1], [$death['reason'], $death['queue'], $death['count']]);
        $this->publish(['old'], $work, ['expiration' => '50']);
        $death = $nextDeath();
        expect(['expired', '50'], [$death['reason'], $death['original-expiration']]);
    }

    /** Publishes a batch, and waits for the broker's word on it. */
    private function publish(array $bodies, ?string $key = null, array $properties = ['delivery_mode' => 2], string $exchange = ''): void
    {
        foreach ($bodies as $body) {
            $this->out->basic_publish(new AMQPMessage($body, $properties), $exchange, $key ?? $this->name);
        }
        $this->out->wait_for_pending_acks();
    }

    private function depth(): int
    {
        return $this->in->queue_declare($this->name, passive: true)[1];
    }
}

/** Logs in with the library's default mechanism, AMQPLAIN. */
function connect(string $url): AMQPStreamConnection
{
    ['host' => $host, 'port' => $port, 'user' => $user, 'pass' => $password] = parse_url($url);
    return new AMQPStreamConnection($host, $port, $user, $password, connection_timeout: 30, read_write_timeout: 30);
}

[, $scenario, $publisherUrl, $consumerUrl, $name] = $argv;
[$publisher, $consumer] = [connect($publisherUrl), connect($consumerUrl)];
(new Scenarios($publisher, $consumer, $name))->$scenario();
$publisher->close();
$consumer->close();
echo "ok\n";
