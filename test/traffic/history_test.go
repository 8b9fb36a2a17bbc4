package traffic

import (
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"
)

// record plays a history into a ledger. In both of its parts, | is a new connection.
//
// A publish is c (confirmed), ? (in doubt) or w (withdrawn). Before it, + joins it
// to the last one's transaction and ^ gives it a priority. A delivery is a message's
// number, then * if it is marked redelivered, or ! if its content is damaged.
func record(publishes, deliveries string) *ledger {
	l := new(ledger)
	for _, word := range strings.Fields(publishes) {
		if word == "|" {
			l.beginPublisher()
			continue
		}
		n := l.publish(message{joined: word[0] == '+', priority: uint8(strings.Count(word, "^"))})
		l.learn(map[byte]fate{'c': confirmed, '?': inDoubt, 'w': withdrawn}[word[len(word)-1]], n)
	}
	l.beginVisit()
	for _, word := range strings.Fields(deliveries) {
		if word == "|" {
			l.beginVisit()
			continue
		}
		n, _ := strconv.Atoi(strings.TrimRight(word, "*!"))
		content := body(n)
		if strings.HasSuffix(word, "!") {
			content[len(content)-1]++
		}
		l.deliver(content, strings.HasSuffix(word, "*"))
	}
	return l
}

func TestCheckerFindsEachBreach(t *testing.T) {
	const sound = "<nil>"
	strict, roaming := rules{}, rules{lateRequeues: true, stragglers: true}
	for _, c := range []struct {
		publishes, deliveries string
		rules                 rules
		want                  string
	}{
		{"c c ? | c", "1 2 | 2* 4", strict, sound},
		{"c c ? | c", "1 2 | 2* 3* 4", strict, sound},
		{"c c c", "1 2", roaming, "message 3 was confirmed, and is lost"},
		{"c c c", "1 2 | 1* 2* 3", rules{held: true}, sound},
		{"c c c", "1 2 | 2* 3", rules{held: true}, "message 1 was confirmed, and is lost"},
		{"c ? ?", "1 3", roaming, "message 3 came without 2, which its connection had sent before"},

		{"c", "1 2", roaming, "nobody published these 24 bytes: 00000000000000020000000000000002"},
		{"?", "1!", roaming, "nobody published these 16 bytes: 00000000000000010000000000000002"},

		{"c c", "1 2 | 2", roaming, "message 2 came again, and was not marked redelivered"},
		{"c c", "1 2 | 2*", rules{once: true}, "message 2 came twice"},

		{"c c", "2 1", roaming, "message 1 came after 2 on one connection"},
		{"c c", "1 2 2*", strict, "message 2 came after 2 on one connection"},
		{"c c", "1 2 | 2* 1*", strict, "message 1 came after 2 on one connection"},
		{"c c", "2 | 1", roaming, "message 1 first came after 2"},
		{"c c", "2 | 1*", strict, "message 1 first came after 2"},
		{"c c", "2 | 1*", roaming, sound},
		{"? | c", "2 1", roaming, sound},
		{"? | c", "2 1", strict, "message 1 came after 2 on one connection"},
		{"c | c", "2 1", roaming, "message 1 came after 2 on one connection"},
		{"? ? | c", "2 3 1", roaming, "message 1 came after 2 on one connection"},
		{"c ^c ^c", "2 3 1", strict, sound},
		{"c ^c ^c", "3 2 1", strict, "message 2 came after 3 on one connection"},
		{"c ^c", "1 2", roaming, "message 2 waited for 1, which has a lower priority"},
		{"c ^c", "1 2*", roaming, sound},
		{"c ^?", "1 2", roaming, sound},

		{"c", "1", rules{wait: time.Hour}, "message 1 came before its wait of 1h0m0s was over"},

		{"c +c w +w ? +? | ? +?", "1 2 7 8", roaming, sound},
		{"c w +w", "1 2 3", roaming, "message 2 came, and was never committed"},
		{"? +? +?", "1 2", roaming, "messages 2 and 3 are in one transaction, and only one came"},
	} {
		if got := fmt.Sprint(record(c.publishes, c.deliveries).check(c.rules)); got != c.want {
			t.Errorf("%q, %q, %+v: got %q, want %q", c.publishes, c.deliveries, c.rules, got, c.want)
		}
	}
}

func TestCheckerOrdersPrioritiesUnderARunningConsumer(t *testing.T) {
	for first, sound := range map[uint8]bool{0: true, 1: false} {
		l := record("", "")
		l.learn(confirmed, l.publish(message{priority: first}), l.publish(message{priority: 1 - first}))
		l.deliver(body(1+int(first)), false)
		l.deliver(body(2-int(first)), false)
		if err := l.check(rules{}); (err == nil) != sound {
			t.Errorf("the lower priority came first, and priority %d was sent first: got %v", first, err)
		}
	}
}

func TestAFlowWithoutItsEventsIsIdle(t *testing.T) {
	f := &flow{shows: []event{rolledBack, resumedSend}}
	f.note(rolledBack)
	if got, want := fmt.Sprint(f.missing()), "[confirmed delivered resumed sends]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestCheckerFindsANeedlessRedelivery(t *testing.T) {
	if err := record("c c", "1 2").checkUndisturbed(); err != nil {
		t.Error(err)
	}
	if record("c c", "1 2*").checkUndisturbed() == nil {
		t.Error("a marked delivery passed")
	}
}
