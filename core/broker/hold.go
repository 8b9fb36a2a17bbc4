package broker

// A channel that requeues its deliveries over several steps is frozen, and holds each
// queue that it still has messages of. Otherwise that queue would deliver newer
// messages ahead of those, and show wrong counts. Holds follow from the stored state.

// holdings counts a channel's unsettled deliveries by queue.
type holdings struct {
	counts map[*queueState]int
	// pending is not in counts yet. So a channel with one queue needs no map.
	recent  *queueState
	pending int
}

func (h *holdings) add(q *queueState, by int) {
	if q != h.recent {
		h.flush()
		h.recent = q
	}
	h.pending += by
}

func (h *holdings) flush() {
	switch count := h.of(h.recent); {
	case h.pending == 0:
	case count == 0:
		delete(h.counts, h.recent)
	case h.counts == nil:
		h.counts = map[*queueState]int{h.recent: count}
	default:
		h.counts[h.recent] = count
	}
	h.pending = 0
}

func (h *holdings) of(q *queueState) int {
	if q == h.recent {
		return h.counts[q] + h.pending
	}
	return h.counts[q]
}

// held reports whether a task is changing the queue's messages. It then delivers and
// drops nothing, and the commands that would count or take its messages wait.
func (q *queueState) held() bool { return q.holds > 0 || q.Purging() }

// refreeze follows the start or the end of a task of the channel or of its connection.
func (m *Machine) refreeze(ch *channel) {
	frozen := ch.gone || ch.conn.gone || ch.settling != nil && ch.settling.requeues()
	if frozen == ch.frozen {
		return
	}
	ch.frozen = frozen
	by := -1
	if frozen {
		by = 1
	}
	ch.holdings.flush()
	for q := range ch.holdings.counts { // in any order, since timers have their own
		m.addHold(q, by)
	}
}

func (m *Machine) addHold(q *queueState, by int) {
	q.holds += by
	m.schedule(&q.timer, q)
}
