package definitions

import (
	"bytes"
	"reflect"
	"slices"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/queue"
	"github.com/tandemq/tandemq/core/report"
)

// declarationsPerQuery is as many as the machine checks at once, if they have no arguments.
const declarationsPerQuery = 250

// A subject is the part of the catalog that a step sets.
type subject struct {
	kind                     reflect.Type
	user, vhost, group, name string
}

// changes returns the places of the steps that must be submitted. It leaves out only
// those that would succeed and change nothing, so the outcome is that of them all.
func (c *current) changes(steps []command.ImportStep) (places []int, _ error) {
	changed := c.changedSubjects(steps)
	if c.err != nil {
		return nil, c.err
	}
	retyped := c.retypedVHosts(steps)
	var unsure []int
	for i, step := range steps {
		about, inCatalog := subjectOf(step.Command)
		_, vhostExists := c.vhosts[step.VHost]
		switch {
		case inCatalog && !changed[about]:
		case inCatalog, !vhostExists, retyped[step.VHost] && takesDefaultType(step.Command):
			places = append(places, i)
		default:
			unsure = append(unsure, i)
		}
	}
	undeclared, err := c.undeclared(steps, unsure)
	places = append(places, undeclared...)
	slices.Sort(places)
	return places, err
}

func subjectOf(cmd command.Command) (s subject, inCatalog bool) {
	switch c := cmd.(type) {
	case *command.PutUser:
		s = subject{user: c.Name}
	case *command.PutVHost:
		s = subject{vhost: c.Name}
	case *command.SetPermission:
		s = subject{user: c.User, vhost: c.VHost}
	case *command.SetTopicPermission:
		s = subject{user: c.User, vhost: c.VHost, name: c.Exchange}
	case *command.SetLimit:
		s = subject{user: c.User, vhost: c.VHost, name: c.Name}
	case *command.SetPolicy:
		s = subject{vhost: c.VHost, name: c.Name}
		if c.Operator {
			s.group = "operator"
		}
	case *command.SetParameter:
		s = subject{vhost: c.VHost, group: c.Component, name: c.Name}
	default:
		return s, false
	}
	s.kind = reflect.TypeOf(cmd)
	return s, true
}

// changedSubjects has those of which any step differs from what is stored. All
// their steps are submitted, since a file may set something twice.
func (c *current) changedSubjects(steps []command.ImportStep) map[subject]bool {
	var users []string
	for _, step := range steps {
		about, _ := subjectOf(step.Command)
		if about.user != "" {
			users = append(users, about.user)
		}
	}
	c.readUsers(users)
	changed := map[subject]bool{}
	for _, step := range steps {
		about, inCatalog := subjectOf(step.Command)
		_, isLimit := step.Command.(*command.SetLimit)
		switch {
		case !inCatalog:
		case !c.has(step.Command):
			changed[about] = true
		case isLimit: // a parameter lifts limits before it sets them, and only the last counts
			delete(changed, about)
		}
	}
	return changed
}

// has reports whether the catalog is already as a command would leave it.
func (c *current) has(cmd command.Command) bool {
	switch set := cmd.(type) {
	case *command.PutUser:
		u := c.users[set.Name]
		sameCredential := set.KeepCredential || !u.Initial && bytes.Equal(u.Credential, set.Credential)
		return u.Name != "" && sameCredential && slices.Equal(u.Tags, set.Tags)
	case *command.PutVHost:
		v, found := c.vhosts[set.Name]
		return found && sameSettings(v.VHost, set.VHost)
	case *command.SetPermission:
		p, found := c.permissions[rightName{set.User, set.VHost, ""}]
		return found && p == set.Permission
	case *command.SetTopicPermission:
		p, found := c.topics[rightName{set.User, set.VHost, set.Exchange}]
		return found && p == set.TopicPermission
	case *command.SetLimit:
		return c.hasLimit(set)
	case *command.SetPolicy:
		p := c.policies[policyName{set.VHost, set.Name, set.Operator}]
		return p != nil && p.Pattern == set.Pattern && p.ApplyTo == set.ApplyTo && p.Priority == set.Priority &&
			reflect.DeepEqual(p.Definition, set.Definition)
	case *command.SetParameter:
		p, found := catalog.FindParameter(c.parameters, set.VHost, set.Component, set.Name)
		return found && p.Holder == set.Holder && bytes.Equal(p.Value, set.Value)
	}
	return false
}

// sameSettings takes an empty list of tags for none.
func sameSettings(a, b command.VHost) bool {
	sameTags := slices.Equal(a.Tags, b.Tags)
	a.Tags, b.Tags = nil, nil
	return sameTags && reflect.DeepEqual(a, b)
}

func (c *current) hasLimit(set *command.SetLimit) bool {
	v, exists := c.vhosts[set.VHost]
	limits, known := v.Limits, catalog.VHostLimitNames(c.status.Level.Rules())
	if set.User != "" {
		u := c.users[set.User]
		limits, known, exists = u.Limits, catalog.UserLimitNames(c.status.Level.Rules()), u.Name != ""
	}
	value, isSet := limits[set.Name]
	if isSet {
		return value == set.Value
	}
	return set.Value < 0 && exists && slices.Contains(known, set.Name)
}

// retypedVHosts are those that get another default queue type, which changes what their declarations mean.
func (c *current) retypedVHosts(steps []command.ImportStep) map[string]bool {
	retyped := map[string]bool{}
	for _, step := range steps {
		put, ok := step.Command.(*command.PutVHost)
		if ok && put.DefaultQueueType != c.vhosts[put.Name].DefaultQueueType {
			retyped[put.Name] = true
		}
	}
	return retyped
}

func takesDefaultType(cmd command.Command) bool {
	declare, ok := cmd.(*command.DeclareQueue)
	if !ok {
		return false
	}
	_, typed := declare.Args.Get(queue.TypeArgument)
	return !typed
}

// undeclared asks the machine which of the steps at some places would change something.
func (c *current) undeclared(steps []command.ImportStep, places []int) (changing []int, _ error) {
	for count := declarationsPerQuery; len(places) > 0; {
		query := &report.Declared{Declarations: make([]report.Declaration, min(count, len(places)))}
		for i := range query.Declarations {
			query.Declarations[i] = declarationOf(steps[places[i]])
		}
		declared, err := commandlog.Ask(c.ctx, c.log, query)
		if err != nil {
			return nil, err
		}
		for i, same := range declared {
			if !same {
				changing = append(changing, places[i])
			}
		}
		places, count = places[len(declared):], min(2*len(declared), declarationsPerQuery)
	}
	return changing, nil
}

func declarationOf(step command.ImportStep) report.Declaration {
	d := report.Declaration{VHost: step.VHost}
	switch c := step.Command.(type) {
	case *command.DeclareQueue:
		d.Queue = *c
	case *command.DeclareExchange:
		d.Exchange = *c
	case *command.Bind:
		d.Binding = *c
	}
	return d
}
