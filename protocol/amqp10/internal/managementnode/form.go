package managementnode

import (
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

// maxName is the longest name or key that AMQP 0-9-1 can carry.
const maxName = 255

// A form reads a request's fields, and remembers the first fault among them.
type form struct {
	unread codec10.Map
	err    error
}

func (f *form) fail(format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf(format, args...)
	}
}

// of takes the fields from a request's body.
func (f *form) of(body any) *form {
	var ok bool
	f.unread, ok = body.(codec10.Map)
	if !ok {
		f.fail("the request's body must be an amqp-value that holds a map")
	}
	return f
}

// ofPairs takes the fields from a list of name=value.
func (f *form) ofPairs(list, separator string, unescape func(string) (string, error)) *form {
	for pair := range strings.SplitSeq(list, separator) {
		name, escaped, found := strings.Cut(pair, "=")
		value, err := unescape(escaped)
		if err != nil || !found {
			f.fail("%q is not name=value with a percent-encoded value", pair)
			break
		}
		f.unread = append(f.unread, codec10.Entry{Key: name, Value: value})
	}
	return f
}

// finish returns the first fault. A field that nothing has read is one.
func (f *form) finish() error {
	if len(f.unread) > 0 {
		f.fail("unknown or repeated field '%v'", f.unread[0].Key)
	}
	return f.err
}

func (f *form) has(name string) bool {
	_, ok := f.unread.Get(name)
	return ok
}

// take reads a field, which is nil if it is absent.
func (f *form) take(name string) any {
	for i, entry := range f.unread {
		if key, _ := codec10.Text(entry.Key); key == name {
			f.unread = slices.Delete(f.unread, i, i+1)
			return entry.Value
		}
	}
	return nil
}

func (f *form) flag(name string, fallback bool) bool {
	v := f.take(name)
	if v == nil {
		return fallback
	}
	flag, ok := v.(bool)
	if !ok {
		f.fail("field '%s' must be a boolean", name)
	}
	return flag
}

func (f *form) text(name, fallback string) string {
	v := f.take(name)
	if v == nil {
		return fallback
	}
	s, ok := codec10.Text(v)
	if !ok {
		f.fail("field '%s' must be a string", name)
	}
	return f.short("field '"+name+"'", s)
}

func (f *form) required(name string) string {
	if !f.has(name) {
		f.fail("field '%s' is missing", name)
	}
	return f.text(name, "")
}

func (f *form) short(what, s string) string {
	if len(s) > maxName {
		f.fail("%s is %d bytes, and the most allowed is %d", what, len(s), maxName)
	}
	return s
}

func (f *form) arguments() message.Table {
	v := f.take("arguments")
	args, ok := codec10.ToNeutral(v).(message.Table)
	if !ok && v != nil {
		f.fail("field 'arguments' must be a map whose keys are strings or symbols")
	}
	for _, arg := range args {
		f.short("an argument's name", arg.Name)
	}
	return args
}

// pathName reads the name of a queue or an exchange from a segment of the path.
func (f *form) pathName(segment string) string {
	name, err := url.PathUnescape(segment)
	switch {
	case err != nil:
		f.fail("bad name in the path: %v", err)
	case strings.ContainsAny(name, "\r\n"):
		f.fail("Bad name %q: line feed and carriage return characters not allowed", name)
	}
	return f.short("the name in the path", name)
}

// argumentsValue returns arguments as they go into a response.
func argumentsValue(args message.Table) message.Opaque {
	return message.Opaque(codec10.AppendNeutral(nil, args))
}
