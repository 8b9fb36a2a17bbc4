//go:build record

package record

import "fmt"

// policy sets a policy. The definition is the inside of a JSON object.
func (r *rig) policy(name, pattern, applyTo string, priority int, definition string) {
	r.t.Helper()
	r.api("PUT policies/%2F/"+name, policyJSON(pattern, applyTo, priority, definition))
}

func policyJSON(pattern, applyTo string, priority int, definition string) string {
	return fmt.Sprintf(`{"pattern": %q, "apply-to": %q, "priority": %d, "definition": {%s}}`, pattern, applyTo, priority, definition)
}

func policies(r *rig) {
	policyKeys(r)
	policyPrecedence(r)
}

func policyKeys(r *rig) {
	// governed declares and fills a queue, and then gives it a policy.
	governed := func(name string, args table, definition string) {
		r.queue(name, args)
		r.put(name, nil)
		r.put(name, nil)
		r.policy(name, "^"+name+"$", "queues", 0, definition+`, "dead-letter-exchange": "", "dead-letter-routing-key": "dead"`)
		r.step("the policy %s is set", name)
	}
	r.queue("dead", nil)
	governed("ttl", nil, `"message-ttl": 300`)
	governed("expires", nil, `"expires": 300`)
	governed("age", table{"x-queue-type": "stream"}, `"max-age": "1s", "stream-max-segment-size-bytes": 1000, "stream-filter-size-bytes": 16`)
	governed("length", nil, `"max-length": 2, "dead-letter-strategy": "at-least-once"`)
	governed("bytes", nil, `"max-length-bytes": 20`)
	governed("overflow", nil, `"max-length": 2, "overflow": "reject-publish-dlx"`)
	r.put("overflow", nil)
	governed("limit", nil, `"delivery-limit": 0`)
	governed("retry", nil, `"delayed-retry-type": "all", "delayed-retry-min": 50000, "delayed-retry-max": 60000`)
	for _, queue := range []string{"limit", "retry"} {
		c := r.consume(queue, 1, nil)
		c.applied(c.take(1).Reject(true))
		r.step("a requeue under the policy %s", queue)
	}
	governed("timeout", nil, `"consumer-timeout": 100`)
	r.consume("timeout", 1, nil).awaitClose()
	governed("idle", nil, `"queue-mode": "lazy", "queue-version": 2, "queue-leader-locator": "balanced", "max-in-memory-length": 1,
		"max-in-memory-bytes": 1, "ha-mode": "exactly", "ha-params": 2, "ha-sync-mode": "automatic", "ha-sync-batch-size": 1,
		"ha-promote-on-shutdown": "always", "ha-promote-on-failure": "always", "queue-master-locator": "random",
		"target-group-size": 3, "initial-cluster-size": 3`)
	r.awaitDepth("ttl", 0)
	r.awaitDepth("age", 0)
	r.awaitGone("expires")
	r.step("the times of policies pass")

	r.exchange("front", "direct", nil)
	r.bound("spared", "amq.fanout", "", nil)
	r.policy("alternate", "^front$", "exchanges", 0, `"alternate-exchange": "amq.fanout"`)
	r.route("front", "k", nil)
	r.awaitDepth("spared", 2)
	r.step("an alternate exchange by policy")

	for _, definition := range []string{`"federation-upstream": "u"`, `"max-priority": 1`, `"max-length": -1`, `"overflow": "block"`, ``} {
		r.apiRefused("PUT policies/%2F/bad", policyJSON("", "all", 0, definition))
	}
	r.apiRefused("PUT policies/%2F/bad", policyJSON("(", "all", 0, `"max-length": 1`))
	r.apiRefused("PUT policies/%2F/bad", policyJSON("", "topics", 0, `"max-length": 1`))
	r.apiRefused("DELETE policies/%2F/bad", "")
	r.step("bad policies")
}

func policyPrecedence(r *rig) {
	r.queue("p.classic", nil)
	r.queue("p.own", table{"x-max-length": 7, "x-overflow": "drop-head"})
	r.queue("p.quorum", table{"x-queue-type": "quorum"})
	r.queue("p.stream", table{"x-queue-type": "stream"})
	fill := func(step string) {
		for _, queue := range []string{"p.classic", "p.own", "p.quorum", "p.stream"} {
			r.publishMany("", queue, 10, publishing{})
		}
		r.step("%s", step)
	}
	r.policy("b", `^p\.`, "all", 1, `"max-length": 8, "overflow": "reject-publish"`)
	fill("a policy meets arguments")
	r.policy("a", `^p\.`, "queues", 1, `"max-length": 6`)
	fill("the name decides between equal priorities")
	r.policy("c", `^(?!p\.own)p\.`, "classic_queues", 2, `"max-length": 5`)
	r.policy("d", `^p\.`, "quorum_queues", 2, `"max-length": 4, "delayed-retry-max": 5`)
	r.policy("e", `^p\.`, "streams", 2, `"max-length-bytes": 30, "max-age": "2h"`)
	fill("policies for each type")
	r.api("PUT operator-policies/%2F/cap", policyJSON(`^p\.`, "queues", 0, `"max-length": 5, "max-age": "3h"`))
	fill("an operator policy on top")
	r.api("DELETE operator-policies/%2F/cap", "")
	r.api("DELETE policies/%2F/a", "")
	r.api("DELETE policies/%2F/d", "")
	fill("policies are removed")
}
