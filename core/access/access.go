// Package access says what a user may do in a virtual host, by RabbitMQ's rules.
// This package is not an API.
package access

import (
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/codec"
)

// An Action is a kind of access. The values are stored.
type Action uint8

// The actions.
const (
	Configure Action = iota
	Write
	Read
)

func (a Action) String() string { return [...]string{"configure", "write", "read"}[a] }

// A Permission has a pattern of queue and exchange names for each action.
type Permission struct {
	VHost                  string
	Configure, Write, Read string
}

// Walk encodes or decodes p.
func (p *Permission) Walk(w *codec.Walker) {
	for _, s := range [...]*string{&p.VHost, &p.Configure, &p.Write, &p.Read} {
		w.String(s)
	}
}

// A TopicPermission has patterns of the keys that may be published with and bound
// with on one topic exchange. In them, {username} and {vhost} stand for those names.
type TopicPermission struct {
	VHost, Exchange string
	Write, Read     string
}

// Walk encodes or decodes p.
func (p *TopicPermission) Walk(w *codec.Walker) {
	for _, s := range [...]*string{&p.VHost, &p.Exchange, &p.Write, &p.Read} {
		w.String(s)
	}
}

// A Scope is one right that a token carries, as patterns of names and of topic keys.
type Scope struct {
	Action    Action
	Name, Key string
}

// Walk encodes or decodes s.
func (s *Scope) Walk(w *codec.Walker) {
	codec.Uint(w, &s.Action)
	w.String(&s.Name)
	w.String(&s.Key)
}

// Rights are one user's or one token's in one virtual host. They never change.
type Rights struct {
	rules  []rule
	topics map[string][3]Pattern // by exchange and action
}

type rule struct {
	action    Action
	name, key Pattern
	anyKey    bool
}

// OfUser compiles a permission, and those of the topic permissions that share its virtual host.
func OfUser(user string, p Permission, topics []TopicPermission) (*Rights, error) {
	var problems []error
	compile := func(text string) Pattern {
		pattern, err := Compile(text)
		problems = append(problems, err)
		return pattern
	}
	r := &Rights{topics: map[string][3]Pattern{}}
	for action, text := range [...]string{Configure: p.Configure, Write: p.Write, Read: p.Read} {
		r.rules = append(r.rules, rule{action: Action(action), name: compile(text), anyKey: true})
	}
	expand := strings.NewReplacer("{username}", regexp.QuoteMeta(user), "{vhost}", regexp.QuoteMeta(p.VHost)).Replace
	for _, t := range topics {
		if t.VHost == p.VHost {
			r.topics[t.Exchange] = [3]Pattern{Write: compile(expand(t.Write)), Read: compile(expand(t.Read))}
		}
	}
	return r, errors.Join(problems...)
}

// OfToken compiles scopes. One that cannot be read allows nothing.
func OfToken(scopes []Scope) *Rights {
	r := new(Rights)
	for _, s := range scopes {
		name, _ := Compile(s.Name)
		key, _ := Compile(s.Key)
		r.rules = append(r.rules, rule{action: s.Action, name: name, key: key, anyKey: s.Key == ""})
	}
	return r
}

// TokenSteps is about what OfToken costs.
func TokenSteps(scopes []Scope) (steps int) {
	const perScope, perByte = 32, 4
	for _, s := range scopes {
		steps += perScope + perByte*(len(s.Name)+len(s.Key))
	}
	return steps
}

// CheckSteps is about what a check costs. It is 0 but for a token with many scopes.
func (r *Rights) CheckSteps() int { return len(r.rules) / 16 }

// Allows reports whether the action may be taken on a queue or an exchange.
func (r *Rights) Allows(a Action, name string) bool {
	return slices.ContainsFunc(r.rules, func(u rule) bool { return u.action == a && u.name.Match(name) })
}

// LimitsKeys reports whether AllowsKey can refuse what Allows does not.
func (r *Rights) LimitsKeys(exchange string) bool {
	_, ok := r.topics[exchange]
	return ok || slices.ContainsFunc(r.rules, func(u rule) bool { return !u.anyKey })
}

// AllowsKey reports whether the action may use a key on a topic exchange.
func (r *Rights) AllowsKey(a Action, exchange, key string) bool {
	if patterns, ok := r.topics[exchange]; ok {
		return patterns[a].Match(key)
	}
	return slices.ContainsFunc(r.rules, func(u rule) bool {
		return u.action == a && u.name.Match(exchange) && (u.anyKey || u.key.Match(key))
	})
}
