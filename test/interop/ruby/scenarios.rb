# What users of Bunny do. scenarios_test.go describes the arguments.

require "bigdecimal"
require "bunny"

class Scenarios
  def initialize(publisher, consumer, name)
    @publisher, @consumer, @name = publisher, consumer, name
    @out = publisher.create_channel.tap(&:confirm_select)
    @in = consumer.create_channel
    @queue = @in.queue(name, durable: true)
  end

  def topology
    topic = @out.topic("#{@name}.topic", durable: true)
    fanout = @out.fanout("#{@name}.fanout").bind(topic, routing_key: "eu.#")
    own = @in.queue("", exclusive: true).bind(fanout.name)
    @queue.bind(topic.name, routing_key: "*.paid")
    %w[us.paid eu.sent eu.paid].each { |key| topic.publish(key, routing_key: key) }
    expect true, @out.wait_for_confirms
    expect ["eu.sent", "eu.paid", nil], Array.new(3) { own.pop.last }
    @queue.unbind(topic.name, routing_key: "*.paid")
    topic.publish("", routing_key: "eu.paid")
    expect true, @out.wait_for_confirms
    expect 2, @in.queue_purge(@name).message_count
    topic.delete
    expect false, @consumer.exchange_exists?(topic.name)
  end

  def confirms
    bodies = (1..200).map(&:to_s)
    expect true, publish(*bodies)
    inbox = subscribe
    expect bodies, bodies.map { inbox.pop.body }
    full = @out.queue("#{@name}.full", arguments: { "x-max-length" => 1, "x-overflow" => "reject-publish" })
    expect [true, false], Array.new(2) { publish("one fits", routing_key: full.name) }
  end

  def prefetch
    publish(*%w[1 2 3 4 5])
    @in.prefetch(2)
    inbox = subscribe
    second = Array.new(2) { inbox.pop }.last
    expect 3, @queue.message_count
    @in.nack(second.info.delivery_tag, false, true)
    again = inbox.pop
    expect ["2", true], [again.body, again.info.redelivered?]
    @in.ack(again.info.delivery_tag, true)
    expect %w[3 4], Array.new(2) { inbox.pop.body }
    expect 1, @queue.message_count
  end

  def returns
    returned = Thread::Queue.new
    exchange = @out.direct(@name).on_return { |info, _, body| returned << [info.reply_code, info.reply_text, body] }
    exchange.publish("lost", routing_key: "nowhere", mandatory: true)
    expect [312, "NO_ROUTE", "lost"], returned.pop
    expect true, @out.wait_for_confirms
  end

  def properties
    time = Time.at(1_700_000_000)
    headers = {
      "text" => "größe ✓".b, "yes" => true, "long" => -2**40, "double" => 1.5, "decimal" => BigDecimal("12"),
      "time" => time, "void" => nil, "array" => [1, "two", [3]], "table" => { "inner" => { "n" => 1 } }
    }
    sent = {
      content_type: "text/plain", content_encoding: "identity", priority: 3, correlation_id: "c", reply_to: "r",
      expiration: "60000", message_id: "m", type: "t", user_id: "guest", app_id: "a", headers: headers
    }
    body = Random.new(1).bytes(500_000)
    publish(body, timestamp: time.to_i, **sent)
    got = subscribe.pop
    expect sent.merge(delivery_mode: 2, timestamp: time), got.properties.to_hash
    expect true, got.body == body
  end

  def transactions
    channel = @publisher.create_channel.tap(&:tx_select)
    channel.basic_publish("dropped", "", @name)
    channel.tx_rollback
    channel.basic_publish("kept", "", @name)
    expect 0, @queue.message_count
    channel.tx_commit
    expect "kept", subscribe.pop.body
  end

  def channel_error
    expect_error(Bunny::NotFound, "NOT_FOUND - no queue") { @out.queue("#{@name}.absent", passive: true) }
    expect_error(Bunny::PreconditionFailed, "PRECONDITION_FAILED - inequivalent arg 'durable'") do
      @publisher.create_channel.queue(@name, durable: false)
    end
    @publisher.create_channel.basic_publish("after", "", @name)
    expect "after", subscribe.pop.body
  end

  def cancel
    inbox = subscribe(consumer_tag: "mine")
    publish("held")
    held = inbox.pop
    @in.basic_cancel("mine")
    @in.ack(held.info.delivery_tag)
    publish("waits")
    expect 1, @queue.message_count

    cancelled = Thread::Queue.new
    subscribe(consumer_tag: "orphan", on_cancellation: ->(method) { cancelled << method.consumer_tag })
    @out.queue_delete(@name)
    expect "orphan", cancelled.pop
  end

  def direct_reply_to
    replies = Thread::Queue.new
    @out.basic_consume("amq.rabbitmq.reply-to", "replies", true) { |_, properties, body| replies << [body, properties.correlation_id] }
    publish("ping", reply_to: "amq.rabbitmq.reply-to", correlation_id: "7")
    request = subscribe.pop.properties
    @in.basic_publish("pong", "", request.reply_to, correlation_id: request.correlation_id)
    expect %w[pong 7], replies.pop
  end

  def dead_letters
    arguments = { "x-dead-letter-exchange" => "", "x-dead-letter-routing-key" => @name }
    work = @in.queue("#{@name}.work", durable: true, arguments: arguments)
    dead = subscribe
    publish("bad", routing_key: work.name)
    @in.reject(work.pop(manual_ack: true).first.delivery_tag)
    expect ["rejected", work.name, 1], dead.pop.death.values_at("reason", "queue", "count")
    publish("old", routing_key: work.name, expiration: 50)
    expect %w[expired 50], dead.pop.death.values_at("reason", "original-expiration")
  end

  # After losing its socket, the library reconnects and restores its consumers by itself.
  def recovery
    inbox = subscribe
    publish("held")
    expect false, inbox.pop.info.redelivered?
    @consumer.transport.socket.shutdown
    again = inbox.pop
    expect ["held", true], [again.body, again.info.redelivered?]
  end

  private

  Delivery = Struct.new(:info, :properties, :body) do
    def death = properties.headers.fetch("x-death").first
  end

  # Returns whether the broker took every message.
  def publish(*bodies, **options)
    bodies.each { |body| @out.default_exchange.publish(body, { routing_key: @name, persistent: true }.merge(options)) }
    @out.wait_for_confirms
  end

  def subscribe(**options)
    Thread::Queue.new.tap do |inbox|
      @queue.subscribe(manual_ack: true, **options) { |info, properties, body| inbox << Delivery.new(info, properties, body) }
    end
  end

  def expect(want, got)
    raise "got #{got.inspect}, want #{want.inspect}" unless got == want
  end

  def expect_error(kind, text)
    yield
  rescue kind => e
    expect text, e.message[0, text.size]
  else
    raise "no #{kind} was raised"
  end
end

scenario, *urls, name = ARGV
connections = urls.map { |url| Bunny.new(url, automatically_recover: scenario == "recovery", network_recovery_interval: 0.1, log_file: $stderr).start }
Scenarios.new(*connections, name).public_send(scenario)
connections.each(&:close)
puts "ok"
