// Package selector decides whether a consumer's filters let a message through.
//
// It knows JMS message selectors, the AMQP SQL filter, and the AMQP properties and
// application-properties filters. A compiled Selector is immutable, gives the same
// answer on every node, and fails on no message: what it cannot evaluate does not
// match. This package is not an API.
package selector

import (
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/core/frozen"
	"github.com/tandemq/tandemq/core/message"
)

// The limits bound the work that one message can cost.
const (
	maxLength = 16384 // bytes in an expression
	maxDepth  = 64    // parentheses, signs and NOTs inside one another
	maxFields = 64    // entries in a properties or application-properties filter
)

// A Spec lists filters, all of which a message must pass. An empty one passes everything.
type Spec struct {
	// JMS is a JMS message selector, and SQL an amqp:sql-filter.
	JMS, SQL string
	// Properties holds reference values by AMQP 1.0 field name, such as "group-id",
	// and Headers by header name. Both use the types that a message.View returns.
	Properties, Headers message.Table
}

// A Selector is a compiled Spec.
type Selector struct {
	conditions []expression
}

// A subject is what an expression is evaluated on.
type subject struct {
	message       *message.Message
	view          message.View
	deliveryCount uint32
	now           message.Millis
}

type expression func(subject) value

// Compile checks a Spec. Its error names the filter, the place and the cause.
func Compile(spec Spec) (*Selector, error) {
	s := &Selector{}
	for _, f := range []struct {
		name, source string
		dialect      dialect
	}{{"selector", spec.JMS, jms}, {"SQL filter", spec.SQL, sql}} {
		if len(f.source) > maxLength {
			return nil, fmt.Errorf("%s is %d bytes long, the limit is %d", f.name, len(f.source), maxLength)
		}
		if strings.TrimLeftFunc(f.source, frozen.IsSpace) == "" {
			continue
		}
		condition, err := parse(f.source, f.dialect)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		s.conditions = append(s.conditions, condition)
	}
	if err := s.addReferences("properties filter", spec.Properties, propertyReference); err != nil {
		return nil, err
	}
	if err := s.addReferences("application-properties filter", spec.Headers, headerReference); err != nil {
		return nil, err
	}
	return s, nil
}

// Match reports whether m, seen through v, passes every filter. deliveryCount
// counts its earlier deliveries, and now is the value of UTC().
func (s *Selector) Match(m *message.Message, v message.View, deliveryCount uint32, now message.Millis) bool {
	for _, condition := range s.conditions {
		if !condition(subject{m, v, deliveryCount, now}).is(true) {
			return false
		}
	}
	return true
}
