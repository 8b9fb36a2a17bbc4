package selector

import (
	"errors"
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

// addReferences compiles a filter that compares fields with reference values.
func (s *Selector) addReferences(filter string, references message.Table, compile func(message.Field) (expression, error)) error {
	if len(references) > maxFields {
		return fmt.Errorf("%s has %d fields, the limit is %d", filter, len(references), maxFields)
	}
	for _, reference := range references {
		condition, err := compile(reference)
		if err != nil {
			return fmt.Errorf("%s: field %q: %w", filter, reference.Name, err)
		}
		s.conditions = append(s.conditions, condition)
		s.work += 2 * routing.Weigh(reference.Value)
	}
	return nil
}

func propertyReference(reference message.Field) (expression, error) {
	p, ok := propertyNamed(reference.Name)
	if !ok {
		return nil, errors.New("the properties section has no such field")
	}
	fits, err := referenceTest(reference.Value)
	return func(s subject) value {
		v, _ := s.view.Property(p)
		return truth(fits(v))
	}, err
}

func headerReference(reference message.Field) (expression, error) {
	fits, err := referenceTest(reference.Value)
	return func(s subject) value {
		v, ok := s.view.Header(reference.Name)
		return truth(ok && fits(v))
	}, err
}

func referenceTest(reference message.Value) (func(message.Value) bool, error) {
	switch r := reference.(type) {
	case nil:
		return func(message.Value) bool { return true }, nil
	case message.Table, message.Array:
		return nil, errors.New("a map or a list cannot be a reference value")
	case string:
		if strings.HasPrefix(r, "&") {
			return modifiedTest(r)
		}
	}
	want := valueOf(reference)
	return func(v message.Value) bool {
		order, ok := compare(want, valueOf(v))
		return ok && order == 0 || message.Equal(reference, v)
	}, nil
}

func modifiedTest(reference string) (func(message.Value) bool, error) {
	var fits func(text, part string) bool
	var part string
	switch {
	case strings.HasPrefix(reference, "&p:"):
		fits, part = strings.HasPrefix, reference[3:]
	case strings.HasPrefix(reference, "&s:"):
		fits, part = strings.HasSuffix, reference[3:]
	case strings.HasPrefix(reference, "&&"):
		fits, part = func(text, part string) bool { return text == part }, reference[1:]
	default:
		return nil, errors.New("a value that starts with & must start with &p: (prefix), &s: (suffix) or && (a plain &)")
	}
	return func(v message.Value) bool {
		text, ok := message.Text(v)
		return ok && fits(text, part)
	}, nil
}
