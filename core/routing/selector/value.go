package selector

import (
	"cmp"
	"math"
	"math/bits"
	"strings"

	"github.com/tandemq/tandemq/core/message"
)

type kind uint8

const (
	unknown kind = iota // null; for a term, a type that only a message can tell
	boolean
	number
	text
	composite // present, but like nothing else
)

func (k kind) String() string {
	return [...]string{"null", "a condition", "a number", "a string", "a list"}[k]
}

// A value is an operand. An exact number is a sign and a magnitude, which holds
// every long and every ulong.
type value struct {
	text      string
	float     float64
	magnitude uint64 // 1 for true
	kind      kind
	exact     bool
	negative  bool
}

func truth(b bool) value {
	if b {
		return value{kind: boolean, magnitude: 1}
	}
	return value{kind: boolean}
}

func textOf(s string) value { return value{kind: text, text: s} }

func exact(magnitude uint64, negative bool) value {
	return value{kind: number, exact: true, magnitude: magnitude, negative: negative && magnitude != 0}
}

func integer(n int64) value {
	if n < 0 {
		return exact(-uint64(n), true)
	}
	return exact(uint64(n), false)
}

func approximate(f float64) value { return value{kind: number, float: f} }

// powerOfTen rounds as Go 1.26's math.Pow10 does. That is not always to the
// nearest number, so a later Go may improve on it.
func powerOfTen(n uint8) float64 {
	return largePowers[n/32] * smallPowers[n%32]
}

var (
	largePowers = [...]float64{1, 1e32, 1e64, 1e96, 1e128, 1e160, 1e192, 1e224}
	smallPowers = [...]float64{
		1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
		1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22, 1e23, 1e24, 1e25, 1e26, 1e27, 1e28, 1e29, 1e30, 1e31,
	}
)

func valueOf(v message.Value) value {
	switch x := v.(type) {
	case nil:
		return value{}
	case bool:
		return truth(x)
	case uint64:
		return exact(x, false)
	case message.Timestamp:
		return integer(int64(x))
	case message.Decimal:
		return approximate(float64(x.Digits) / powerOfTen(x.Scale))
	}
	if s, ok := message.Text(v); ok {
		return textOf(s)
	}
	if n, ok := message.Int(v); ok {
		return integer(n)
	}
	if f, ok := message.Float(v); ok {
		return approximate(f)
	}
	return value{kind: composite}
}

func (v value) is(b bool) bool { return v.kind == boolean && (v.magnitude == 1) == b }

func (v value) asFloat() float64 {
	switch {
	case !v.exact:
		return v.float
	case v.negative:
		return -float64(v.magnitude)
	}
	return float64(v.magnitude)
}

func not(v value) value {
	if v.kind != boolean {
		return value{}
	}
	return truth(v.is(false))
}

func negate(v value) value {
	switch {
	case v.kind != number:
		return value{}
	case v.exact:
		return exact(v.magnitude, !v.negative)
	}
	return approximate(-v.float)
}

// compare orders two values, unless they are of unlike types or one is not a number at all.
func compare(a, b value) (order int, ok bool) {
	switch {
	case a.kind != b.kind || a.kind == unknown || a.kind == composite:
		return 0, false
	case a.kind == text:
		return strings.Compare(a.text, b.text), true
	case a.kind == number && (!a.exact || !b.exact):
		x, y := a.asFloat(), b.asFloat()
		return cmp.Compare(x, y), !math.IsNaN(x) && !math.IsNaN(y)
	}
	order = 1
	if a.negative == b.negative {
		order = cmp.Compare(a.magnitude, b.magnitude)
	}
	if a.negative {
		order = -order
	}
	return order, true
}

// relate applies a comparison operator.
func relate(operator string, a, b value, d dialect) value {
	if a.kind == unknown || b.kind == unknown {
		return value{}
	}
	order, ok := compare(a, b)
	switch operator {
	case "=":
		return truth(ok && order == 0)
	case "<>":
		// Unlike types differ in the SQL filter. In JMS every comparison of them is false.
		return truth(ok && order != 0 || !ok && (d == sql || a.kind == number && b.kind == number))
	}
	if !ok || !d.orders(a.kind) {
		return truth(false)
	}
	switch operator {
	case "<":
		return truth(order < 0)
	case "<=":
		return truth(order <= 0)
	case ">":
		return truth(order > 0)
	}
	return truth(order >= 0)
}

// calculate applies an arithmetic operator. A result that is too large to be
// exact is approximate, and a division by zero is unknown.
func calculate(operator string, a, b value, d dialect) value {
	if operator == "-" {
		operator, b = "+", negate(b)
	}
	if a.kind != number || b.kind != number || (operator == "/" || operator == "%") && b.asFloat() == 0 {
		return value{}
	}
	if a.exact && b.exact {
		if result, ok := calculateExactly(operator, a, b, d); ok {
			return result
		}
	}
	switch x, y := a.asFloat(), b.asFloat(); operator {
	case "+":
		return approximate(x + y)
	case "*":
		return approximate(x * y)
	case "/":
		return approximate(x / y)
	}
	return value{}
}

func calculateExactly(operator string, a, b value, d dialect) (value, bool) {
	x, y, signsDiffer := a.magnitude, b.magnitude, a.negative != b.negative
	switch {
	case operator == "*":
		high, low := bits.Mul64(x, y)
		return exact(low, signsDiffer), high == 0
	case operator == "/": // JMS truncates, as Java does
		return exact(x/y, signsDiffer), d == jms || x%y == 0
	case operator == "%":
		return exact(x%y, a.negative), true
	case !signsDiffer:
		sum, carry := bits.Add64(x, y, 0)
		return exact(sum, a.negative), carry == 0
	case x >= y:
		return exact(x-y, a.negative), true
	}
	return exact(y-x, b.negative), true
}
