package routing

import (
	"iter"
	"strings"

	"github.com/tandemq/tandemq/core/shrink"
)

// Topics finds the items whose pattern matches a key. Keys and patterns are words
// joined by dots, and the empty string has no words. In a pattern, the word "*"
// stands for one word and "#" for any number.
//
// The patterns form a trie, which Match runs as an automaton: each word of the key
// visits a node at most once, so no pattern can make it backtrack.
type Topics[T comparable] struct {
	root topicNode[T]
	// One map holds the literal edges of every node: a map each would be most of the memory.
	edges      shrink.Map[topicEdge[T], *topicNode[T]]
	step       uint64
	round      uint64 // rises with each message
	live, next []*topicNode[T]
}

type topicEdge[T comparable] struct {
	from *topicNode[T]
	word string
}

type topicNode[T comparable] struct {
	edge      topicEdge[T]
	one, many *topicNode[T] // the children "*" and "#"
	items     Set[T]
	literals  int
	reached   uint64 // the last step of a match that came here
	matched   uint64 // the last round that returned its items
}

// patternWords yields the words of a pattern, with each run of "#" as one.
func patternWords(pattern string) iter.Seq[string] {
	return func(yield func(string) bool) {
		if pattern == "" {
			return
		}
		previous := ""
		for word := range strings.SplitSeq(pattern, ".") {
			if (word != "#" || previous != "#") && !yield(word) {
				return
			}
			previous = word
		}
	}
}

// Add files item under pattern.
func (t *Topics[T]) Add(pattern string, item T) {
	node := &t.root
	for word := range patternWords(pattern) {
		edge := topicEdge[T]{node, word}
		node = t.follow(edge)
		if node == nil {
			node = &topicNode[T]{edge: edge}
			t.link(edge, node)
		}
	}
	node.items.Add(item)
}

// Remove takes item from under pattern if it is there.
func (t *Topics[T]) Remove(pattern string, item T) {
	node := &t.root
	for word := range patternWords(pattern) {
		node = t.follow(topicEdge[T]{node, word})
		if node == nil {
			return
		}
	}
	node.items.Remove(item)
	for ; node != &t.root && node.unused(); node = node.edge.from {
		t.link(node.edge, nil)
		t.live, t.next = nil, nil // they may still point at the node
	}
}

func (n *topicNode[T]) unused() bool {
	return n.items.Len() == 0 && n.literals == 0 && n.one == nil && n.many == nil
}

func (t *Topics[T]) follow(e topicEdge[T]) *topicNode[T] {
	switch e.word {
	case "*":
		return e.from.one
	case "#":
		return e.from.many
	}
	return t.edges.Get(e)
}

// link makes e lead to a new node, or cuts it if to is nil.
func (t *Topics[T]) link(e topicEdge[T], to *topicNode[T]) {
	switch {
	case e.word == "*":
		e.from.one = to
	case e.word == "#":
		e.from.many = to
	case to != nil:
		t.edges.Put(e, to)
		e.from.literals++
	default:
		t.edges.Delete(e)
		e.from.literals--
	}
}

// Match appends the items of every pattern that matches key. With further set, key is
// another of the last call's message, and the items found for that are left out.
func (t *Topics[T]) Match(key string, further bool, meter *Meter, dst []T) []T {
	if !further {
		t.round++
	}
	t.beginStep()
	t.reach(&t.root)
	for more := key != ""; more && len(t.next) > 0; {
		var word string
		word, key, more = strings.Cut(key, ".")
		t.beginStep()
		meter.Work += Work(len(t.live)) * (Visit*3/2 + Work(len(word)/4))
		if meter.Exceeded() {
			return dst
		}
		for _, node := range t.live {
			if node.edge.word == "#" {
				t.reach(node)
			}
			t.reach(node.one)
			if node.literals > 0 {
				t.reach(t.edges.Get(topicEdge[T]{node, word}))
			}
		}
	}
	for _, node := range t.next {
		if node.matched != t.round {
			node.matched = t.round
			dst = append(dst, node.items.items...)
		}
	}
	return dst
}

func (t *Topics[T]) beginStep() {
	t.step++
	t.live, t.next = t.next, t.live[:0]
}

// reach makes node live for the next word, with the "#" below it, which may stand for no word.
func (t *Topics[T]) reach(node *topicNode[T]) {
	for ; node != nil && node.reached != t.step; node = node.many {
		node.reached = t.step
		t.next = append(t.next, node)
	}
}
