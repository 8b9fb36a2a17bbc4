package exchange

import (
	"fmt"
	"strings"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

const matchArgument = "x-match"

// headers matches the bindings whose arguments the message's headers meet.
type headers[D any] struct {
	rules routing.Headers[*Binding[D]]
}

func (x *headers[D]) Check(_ string, args message.Table) error {
	mode, ok := args.Get(matchArgument)
	if !ok {
		return nil
	}
	text, ok := mode.(string)
	if !ok {
		return fmt.Errorf("%s field type %T (value %v); expected longstr", invalidMatch, mode, mode)
	}
	switch text {
	case "all", "any", "all-with-x", "any-with-x":
		return nil
	}
	return fmt.Errorf("%s field value <<%q>>; expected all, any, all-with-x, or any-with-x", invalidMatch, text)
}

const invalidMatch = "Invalid " + matchArgument

func (x *headers[D]) Add(b *Binding[D]) {
	value, _ := b.Args.Get(matchArgument)
	mode, _ := value.(string)
	mode, withX := strings.CutSuffix(mode, "-with-x")
	rule := routing.HeaderRule{Any: mode == "any"}
	for _, arg := range b.Args {
		if arg.Name != matchArgument && (withX || !strings.HasPrefix(arg.Name, "x-")) {
			rule.Conditions = append(rule.Conditions, arg)
		}
	}
	x.rules.Add(rule, b)
}

func (x *headers[D]) Remove(b *Binding[D]) { x.rules.Remove(b) }

func (x *headers[D]) ReadsKey() bool { return false }

func (x *headers[D]) Route(in *Input, dst []*Binding[D]) []*Binding[D] {
	return x.rules.Match(&in.Reader, dst)
}
