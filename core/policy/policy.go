// Package policy lays operators' settings over the arguments of declarations.
// This package is not an API.
package policy

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/core/argument"
	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/queue"
)

// The values of ApplyTo that are not one type of queue.
const (
	All       = "all"
	Exchanges = "exchanges"
	Queues    = "queues"
)

// AlternateExchange is the one key, and argument, that exchanges take.
const AlternateExchange = "alternate-exchange"

var (
	targets = []string{All, Exchanges, Queues, "classic_queues", "quorum_queues", "streams"}
	// Of a policy and an argument, the lower wins for limits, and else the argument.
	limitKeys = []string{
		"message-ttl", "expires", "max-length", "max-length-bytes", "delivery-limit", "consumer-timeout", "max-age",
		"max-in-memory-length", "max-in-memory-bytes",
	}
	otherKeys = []string{
		"overflow", "dead-letter-exchange", "dead-letter-routing-key", "dead-letter-strategy",
		"delayed-retry-type", "delayed-retry-min", "delayed-retry-max",
		"queue-mode", "queue-version", "queue-leader-locator", "stream-max-segment-size-bytes", "stream-filter-size-bytes",
	}
	// These only say how RabbitMQ copies a queue. Here every queue is on every node.
	replicationKeys = []string{
		"ha-mode", "ha-params", "ha-sync-mode", "ha-sync-batch-size", "ha-promote-on-shutdown", "ha-promote-on-failure",
		"queue-master-locator", "target-group-size", "initial-cluster-size",
	}
)

// A Policy gives settings to the queues or exchanges whose names match.
type Policy struct {
	Name, Pattern, ApplyTo string
	Priority               int64
	Definition             message.Table
	// Operator policies apply on top of the others.
	Operator bool

	pattern access.Pattern
}

// Walk encodes or decodes p. Call Compile after decoding.
func (p *Policy) Walk(w *codec.Walker) {
	w.String(&p.Name)
	w.String(&p.Pattern)
	w.String(&p.ApplyTo)
	codec.Int(w, &p.Priority)
	w.Table(&p.Definition)
	w.Flags(&p.Operator)
}

// Compile checks the policy, and readies it for use.
func (p *Policy) Compile() (err error) {
	if p.pattern, err = access.Compile(p.Pattern); err != nil {
		return err
	}
	if !slices.Contains(targets, p.ApplyTo) {
		return fmt.Errorf("apply-to must be one of %s, not '%s'", strings.Join(targets, ", "), p.ApplyTo)
	}
	if len(p.Definition) == 0 {
		return fmt.Errorf("policy '%s' has no settings", p.Name)
	}
	for _, f := range p.Definition {
		if err := checkSetting(f); err != nil {
			return err
		}
	}
	return nil
}

func checkSetting(f message.Field) error {
	r := argument.Reader{Args: message.Table{{Name: "x-" + f.Name, Value: f.Value}}}
	switch {
	case slices.Contains(replicationKeys, f.Name):
	case f.Name == AlternateExchange:
		r.Name("x-" + f.Name)
	case slices.Contains(limitKeys, f.Name) || slices.Contains(otherKeys, f.Name):
		// Give it the company that it needs, so that only its own value is judged.
		company := message.Table{
			{Name: "x-dead-letter-exchange", Value: ""}, {Name: "x-delayed-retry-type", Value: "all"}, {Name: "x-delayed-retry-min", Value: int64(0)},
		}
		if f.Name == "max-age" {
			company = message.Table{{Name: queue.TypeArgument, Value: queue.Stream.String()}}
		}
		r.Args = append(r.Args, company...)
		queue.ReadSettings(&r)
	default:
		return fmt.Errorf("'%s' is not a policy setting; those are %s", f.Name,
			strings.Join(slices.Concat(limitKeys, otherKeys, []string{AlternateExchange}), ", "))
	}
	if r.Err != nil {
		return fmt.Errorf("policy setting '%s': %s", f.Name, r.Err.Problem)
	}
	return nil
}

// A Set is a virtual host's policies, in any order.
type Set []*Policy

// A Choice is the policy and the operator policy that apply. Either may be nil.
type Choice struct{ Policy, Operator *Policy }

// ForQueue returns the policies of a queue.
func (s Set) ForQueue(name string, kind queue.Type) Choice {
	own := [...]string{queue.Classic: "classic_queues", queue.Quorum: "quorum_queues", queue.Stream: "streams"}[kind]
	return s.choose(name, Queues, own)
}

// ForExchange returns the policies of an exchange.
func (s Set) ForExchange(name string) Choice { return s.choose(name, Exchanges) }

// Steps is about the most that choosing the policies for a name can cost.
func (s Set) Steps(name string) (steps int) {
	for _, p := range s {
		steps = min(steps+1+p.pattern.MatchSteps(name), math.MaxInt32/2)
	}
	return steps
}

func (s Set) choose(name string, kinds ...string) (c Choice) {
	for _, p := range s {
		best := &c.Policy
		if p.Operator {
			best = &c.Operator
		}
		better := *best == nil || p.Priority > (*best).Priority || p.Priority == (*best).Priority && p.Name < (*best).Name
		if better && (p.ApplyTo == All || slices.Contains(kinds, p.ApplyTo)) && (p.Pattern == "" || p.pattern.Match(name)) {
			*best = p
		}
	}
	return c
}

// Definition joins the two policies. The operator's wins, unless a limit is lower without it.
func (c Choice) Definition() (joined message.Table) {
	for _, p := range [...]*Policy{c.Operator, c.Policy} {
		if p != nil {
			for _, f := range p.Definition {
				joined = merge(joined, f.Name, f)
			}
		}
	}
	return joined
}

// merge sets name to the setting's value, unless what it has already wins.
func merge(into message.Table, name string, setting message.Field) message.Table {
	current, ok := into.Get(name)
	if !ok || slices.Contains(limitKeys, setting.Name) && magnitude(setting.Value) < magnitude(current) {
		return into.With(name, setting.Value)
	}
	return into
}

// magnitude orders limits. A negative one is no limit.
func magnitude(limit message.Value) uint64 {
	if text, ok := message.Text(limit); ok {
		age, _ := queue.ParseInterval(text)
		return uint64(age)
	}
	n, _ := message.Int(limit)
	return uint64(n)
}

// QueueSettings returns the settings of a queue with those valid arguments. It
// leaves out what the queue cannot take, as a stream cannot a dead-letter exchange.
func (c Choice) QueueSettings(args message.Table) queue.Settings {
	definition := c.Definition()
	for {
		r := argument.Reader{Args: args}
		for _, f := range definition {
			r.Args = merge(r.Args, "x-"+f.Name, f)
		}
		settings := queue.ReadSettings(&r)
		if r.Err == nil || len(definition) == 0 {
			return settings
		}
		definition = withoutCause(definition, strings.TrimPrefix(r.Err.Name, "x-"))
	}
}

// withoutCause drops a refused setting, or else the retry settings, which only work together.
func withoutCause(definition message.Table, refused string) message.Table {
	if _, ok := definition.Get(refused); ok {
		return definition.Without(refused)
	}
	rest := slices.DeleteFunc(slices.Clone(definition), func(f message.Field) bool { return strings.HasPrefix(f.Name, "delayed-retry-") })
	if len(rest) == len(definition) {
		return nil
	}
	return rest
}
