// Package argument reads the arguments of declarations and consumers.
// This package is not an API.
package argument

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
)

// Max is the largest number that an argument can hold.
const Max = math.MaxInt64

// An Error names an argument and says what is wrong with it.
type Error struct{ Name, Problem string }

func (e *Error) Error() string { return fmt.Sprintf("invalid arg '%s': %s", e.Name, e.Problem) }

// A Reader reads arguments by name, and remembers the first that is bad.
type Reader struct {
	Args message.Table
	// Known lists every name that was asked for.
	Known []string
	Err   *Error
}

// Value returns an argument of any type.
func (r *Reader) Value(name string) (message.Value, bool) {
	if r.Known == nil {
		r.Known = make([]string, 0, 32) // enough for a queue's
	}
	r.Known = append(r.Known, name)
	return r.Args.Get(name)
}

// Has reports whether the argument is present.
func (r *Reader) Has(name string) bool {
	_, ok := r.Args.Get(name)
	return ok
}

// Refuse records a problem with an argument.
func (r *Reader) Refuse(name, problem string) {
	if r.Err == nil {
		r.Err = &Error{name, problem}
	}
}

// Want records that an argument's value is not what is allowed.
func (r *Reader) Want(name, allowed string) {
	v, _ := r.Args.Get(name)
	r.Refuse(name, fmt.Sprintf("it must be %s, not %s", allowed, describe(v)))
}

// Int returns an integer from least to most, or absent.
func (r *Reader) Int(name string, least, most, absent int64) int64 {
	v, present := r.Value(name)
	if !present {
		return absent
	}
	if n, ok := message.Int(v); ok && least <= n && n <= most {
		return n
	}
	switch {
	case least == math.MinInt64 && most == Max:
		r.Want(name, "an integer")
	case most == Max:
		r.Want(name, fmt.Sprintf("an integer of at least %d", least))
	default:
		r.Want(name, fmt.Sprintf("an integer from %d to %d", least, most))
	}
	return absent
}

// Millis returns a duration of at least least, or message.Never.
func (r *Reader) Millis(name string, least int64) message.Millis {
	return message.Millis(r.Int(name, least, Max, int64(message.Never)))
}

// Bool returns a boolean, which is false if it is absent.
func (r *Reader) Bool(name string) bool {
	v, present := r.Value(name)
	b, ok := v.(bool)
	if present && !ok {
		r.Want(name, "true or false")
	}
	return b
}

// Name returns a string of up to 255 bytes.
func (r *Reader) Name(name string) (string, bool) {
	v, present := r.Value(name)
	s, ok := message.Text(v)
	if present && (!ok || len(s) > math.MaxUint8) {
		r.Want(name, "a string of up to 255 bytes")
	}
	return s, ok
}

// Choice returns the index of the argument among choices, or 0 if it is absent.
func (r *Reader) Choice(name string, choices ...string) int {
	v, present := r.Value(name)
	s, _ := message.Text(v)
	i := slices.Index(choices, s)
	if present && i < 0 {
		r.Want(name, "one of "+strings.Join(choices, ", "))
	}
	return max(i, 0)
}

// describe shows a value in an error, briefly.
func describe(v message.Value) string {
	if s, ok := message.Text(v); ok {
		return fmt.Sprintf("the string '%.60s'", s)
	}
	switch v.(type) {
	case nil:
		return "void"
	case message.Table:
		return "a table"
	case message.Array:
		return "an array"
	}
	return fmt.Sprintf("the value '%.60s'", fmt.Sprint(v))
}
