#!/usr/bin/env bash
# Runs nodes a, b and c on loopback. PORT is a's AMQP port, and the others follow it.
set -eu
binary=$1 dir=$2 port=${PORT:-5672}

mkdir -p "$dir"
if [ ! -s "$dir/secret" ]; then
	(umask 077 && od -An -N24 -tx1 /dev/urandom | tr -d ' \n' >"$dir/secret")
fi
peers=a=127.0.0.1:$((port + 20000)),b=127.0.0.1:$((port + 20001)),c=127.0.0.1:$((port + 20002))
status=("$binary" cluster status --url "http://127.0.0.1:$((port + 10000))")

pids=()
trap 'kill "${pids[@]}" 2>/dev/null || true; wait' EXIT
trap 'exit 0' INT TERM
for node in a b c; do
	"$binary" serve --data-dir "$dir/$node" --listen "127.0.0.1:$port" --http-listen "127.0.0.1:$((port + 10000))" \
		--node-id "$node" --cluster-listen "127.0.0.1:$((port + 20000))" --cluster-peers "$peers" \
		--cluster-secret-file "$dir/secret" --log-format text 2>"$dir/$node.log" &
	pids+=($!)
	echo "node $node: amqp://guest:guest@127.0.0.1:$port, HTTP port $((port + 10000)), process $!, log $dir/$node.log"
	port=$((port + 1))
done

for _ in $(seq 300); do
	sleep 0.1
	for pid in "${pids[@]}"; do
		kill -0 "$pid" 2>/dev/null || break 2
	done
	if [ "$("${status[@]}" 2>/dev/null | grep -Ec 'yes +yes ')" = 3 ]; then
		printf '\n%s\n\nKill a node to see the others go on. Ctrl-C stops them all.\n' "$("${status[@]}")"
		wait
		exit
	fi
done
echo "the cluster did not start:" >&2
tail -n 3 "$dir"/?.log >&2
exit 1
