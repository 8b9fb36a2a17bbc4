package frozen

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// A Size is what a regular expression costs, counted alike by every toolchain.
type Size struct {
	// States counts its characters, classes and operators, with each repetition written
	// out. Matching may visit them all for each character of a text.
	States int64
	// Bytes is its length with each class written out, which compiling must read.
	Bytes int64
}

// AnySize is no limit.
var AnySize = Size{math.MaxInt64, math.MaxInt64}

// ErrTooLarge says that a regular expression is over the size that it may have.
var ErrTooLarge = errors.New("the regular expression is too large")

// A stateCounter follows the tokens of a pattern.
type stateCounter struct {
	total int64
	last  int64   // the states of what a repetition would repeat
	opens []int64 // what total was at each open group
}

func (c *stateCounter) single() { c.total, c.last = c.total+1, 1 }

func (c *stateCounter) open() { c.opens = append(c.opens, c.total) }

func (c *stateCounter) close() {
	c.single()
	if last := len(c.opens) - 1; last >= 0 {
		c.last, c.opens = c.total-c.opens[last], c.opens[:last]
	}
}

// repeat takes a token such as * or {2,5}.
func (c *stateCounter) repeat(token string) {
	const mostTimes, mostStates = 1000, 1 << 40 // package regexp refuses more
	times := int64(1)
	for number := range strings.SplitSeq(strings.Trim(token, "{}?"), ",") {
		n, _ := strconv.ParseInt(number, 10, 64)
		times = max(times, min(n, mostTimes))
	}
	added := min((c.last+1)*times, mostStates) - c.last
	c.total, c.last = c.total+added, c.last+added
}
