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
	"github.com/tandemq/tandemq/core/routing"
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
	// work is the most that its operators and constants cost, whatever the message.
	work routing.Work
}

// A subject is what an expression is evaluated on.
type subject struct {
	view          *routing.Reader
	texts         *longTexts
	deliveryCount uint32
	now           message.Millis
}

type expression func(subject) value

// CompileWork is about what Compile costs.
func (spec *Spec) CompileWork() routing.Work {
	const perByte = 8 * routing.Visit
	return perByte*routing.Work(len(spec.JMS)+len(spec.SQL)) + routing.Weigh(spec.Properties) + routing.Weigh(spec.Headers)
}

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
		condition, tokens, err := parse(f.source, f.dialect)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		s.conditions = append(s.conditions, condition)
		s.work += routing.Visit * routing.Work(tokens)
	}
	if err := s.addReferences("properties filter", spec.Properties, propertyReference); err != nil {
		return nil, err
	}
	if err := s.addReferences("application-properties filter", spec.Headers, headerReference); err != nil {
		return nil, err
	}
	return s, nil
}

// Match reports whether the reader's message passes every filter, and adds its work to the
// reader's. deliveryCount counts earlier deliveries, and now is the value of UTC().
func (s *Selector) Match(r *routing.Reader, deliveryCount uint32, now message.Millis) bool {
	r.Work += s.work
	texts := new(longTexts)
	for _, condition := range s.conditions {
		if !condition(subject{r, texts, deliveryCount, now}).is(true) {
			return false
		}
	}
	return true
}

// comparing counts the work of comparing two values, and returns the second.
func (s subject) comparing(a, b value) value {
	const bytesAtOnce = 4
	s.view.Work += routing.Work(min(len(a.text), len(b.text)) / bytesAtOnce)
	return b
}
