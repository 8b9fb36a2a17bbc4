# What users of amqp-tools, on the C client, do. scenarios_test.go describes the arguments.
set -euo pipefail
shopt -s inherit_errexit

scenario=$1 publisher=--url=$2 consumer=--url=$3 name=$4

expect() {
	[[ $2 == "$1" ]] || { echo "got '$2', want '$1'" >&2; exit 1; }
}

# expect_failure STATUS TEXT COMMAND...
expect_failure() {
	local output status=0
	output=$("${@:3}" 2>&1) || status=$?
	[[ $status == "$1" && $output == *"$2"* ]] || expect "$1: $2" "$status: $output"
}

get() {
	amqp-publish "$publisher" -r "$name" --persistent -C text/plain -E identity -H 'shop: north' -b 'größe ✓'
	expect 'größe ✓' "$(amqp-get "$consumer" -q "$name")"
	expect_failure 2 '' amqp-get "$consumer" -q "$name"
}

# A message is acknowledged only if its command succeeds.
work_queue() {
	seq 5 | amqp-publish "$publisher" -r "$name" --persistent --line-buffered
	expect 1 "$(amqp-consume "$consumer" -q "$name" --count 1 -- sh -c 'cat; false')"
	expect "$(seq 4)" "$(amqp-consume "$consumer" -q "$name" --count 4 --prefetch-count 2 cat)"
	expect 1 "$(amqp-delete-queue "$publisher" -q "$name")"
}

large_body() {
	seq 200000 | amqp-publish "$publisher" -r "$name"
	expect "$(seq 200000 | cksum)" "$(amqp-consume "$consumer" -q "$name" --count 1 cksum)"
}

subscription() {
	timeout 30 amqp-consume "$consumer" -e amq.topic -r "$name.*" --count 1 cat | { expect paid "$(cat)"; } &
	# Nothing tells when the subscriber has bound its queue.
	while kill -0 $! 2>/dev/null; do
		amqp-publish "$publisher" -e amq.topic -r "$name.too.deep" -b missed
		amqp-publish "$publisher" -e amq.topic -r "$name.eu" -b paid
	done
	wait $!
}

errors() {
	expect_failure 1 'NOT_FOUND - no queue' amqp-get "$consumer" -q "$name.absent"
	expect_failure 1 'PRECONDITION_FAILED - inequivalent arg' amqp-declare-queue "$publisher" -q "$name"
	expect_failure 1 ACCESS_REFUSED amqp-get "${consumer/:guest@/:wrong@}" -q "$name"
	amqp-publish "$publisher" -r "$name" -b kept
	expect_failure 1 PRECONDITION_FAILED amqp-delete-queue "$publisher" -q "$name" --if-empty
}

expect "$name" "$(amqp-declare-queue "$consumer" -q "$name" --durable)"
"$scenario"
echo ok
