// Package definitions imports and exports definitions files. It checks no rights,
// which is for its callers, and each error is an *api.Error. This package is not an API.
package definitions

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/commandlog"
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/convert"
	"github.com/tandemq/tandemq/management/internal/jsondoc"
	"github.com/tandemq/tandemq/management/internal/lists"
	"github.com/tandemq/tandemq/management/internal/refusal"
)

// maxProblems bounds the problems that an import names, and what it says it has skipped.
const maxProblems = 1000

// Import carries out all of a file or none of it, within one virtual host if that is named.
// It submits only the steps that would change something, and nothing if there are none.
func Import(ctx context.Context, log commandlog.Log, vhost string, file []byte, dryRun bool) (api.ImportReport, error) {
	p := plan{
		into: vhost, mentioned: map[string]bool{},
		report: api.ImportReport{DryRun: dryRun, Counts: map[string]int{}, Skipped: []api.Problem{}},
	}
	sections, err := jsondoc.Outline(file)
	if err != nil {
		return p.report, err
	}
	if err := p.current.read(ctx, log); err != nil {
		return p.report, refusal.Unavailable(err)
	}
	p.read(sections)
	// Even a file with problems is rehearsed, so that one answer names them all.
	problems, err := p.submit(ctx, log, dryRun || len(p.problems) > 0)
	for _, problem := range problems {
		p.at = p.origins[problem.Step]
		p.note(&p.problems, problem.Text)
	}
	return p.report, cmp.Or(refusal.Of(err), p.failure())
}

// submit returns the problems, each with its step's place in the plan.
func (p *plan) submit(ctx context.Context, log commandlog.Log, dryRun bool) ([]command.Problem, error) {
	for attempt := 1; ; attempt++ {
		places, err := p.current.changes(p.steps)
		if err != nil || len(places) == 0 {
			return nil, err
		}
		steps := lists.Map(places, func(i int) command.ImportStep { return p.steps[i] })
		reply, err := commandlog.Administer(ctx, log, &command.Import{Steps: steps, DryRun: dryRun})
		if err != nil || len(reply.Problems) == 0 {
			return nil, err
		}
		problems := lists.Map(reply.Problems, func(problem command.Problem) command.Problem {
			problem.Step = places[problem.Step]
			return problem
		})
		if len(steps) == len(p.steps) || attempt == maxReadings {
			return problems, nil
		}
		// A step may have failed because what was left out has been deleted since.
		revision := p.current.status.Revision
		err = p.current.read(ctx, log)
		if err != nil || p.current.status.Revision == revision {
			return problems, err
		}
	}
}

// A plan is the steps of an import, each with the entry that it comes from.
type plan struct {
	into    string // the one virtual host, or empty
	from    string // the one that the file names, if into is set
	current current

	at        api.Problem // the entry being read
	steps     []command.ImportStep
	origins   []api.Problem
	problems  []api.Problem
	report    api.ImportReport
	fields    lists.Fields
	mentioned map[string]bool // the unknown keys that the report has
}

func (p *plan) note(list *[]api.Problem, reason string) {
	p.at.Reason = reason
	if len(*list) < maxProblems && !slices.Contains(*list, p.at) {
		*list = append(*list, p.at)
	}
}

func (p *plan) skip(reason string) { p.note(&p.report.Skipped, reason) }

// add takes the commands for the current entry, unless making them has failed.
func (p *plan) add(vhost string, err error, commands ...command.Command) {
	if err != nil {
		p.note(&p.problems, err.Error())
		return
	}
	for _, cmd := range commands {
		p.steps, p.origins = append(p.steps, command.ImportStep{VHost: vhost, Command: cmd}), append(p.origins, p.at)
	}
}

func (p *plan) failure() error {
	if len(p.problems) == 0 {
		return nil
	}
	slices.SortStableFunc(p.problems, func(a, b api.Problem) int { return a.Line - b.Line })
	lines := lists.Map(p.problems, func(p api.Problem) string { return fmt.Sprintf("line %d: %s: %s", p.Line, p.Object, p.Reason) })
	e := refusal.New(http.StatusBadRequest, "nothing was imported, because this cannot be honoured:\n%s", strings.Join(lines, "\n"))
	e.Problems = p.problems
	return e
}

type sectionReader struct {
	name       string
	brokerWide bool
	read       func(jsondoc.Piece)
}

// read takes the sections in an order in which each needs only those before it.
func (p *plan) read(sections []jsondoc.Member) {
	readers := []sectionReader{
		{"users", true, p.user}, {"vhosts", true, p.vhost}, {"permissions", true, p.permission},
		{"topic_permissions", true, p.topicPermission}, {"global_parameters", true, p.globalParameter},
		{"parameters", false, p.parameter}, {"policies", false, p.policy},
		{"queues", false, p.queue}, {"exchanges", false, p.exchange}, {"bindings", false, p.binding},
	}
	hasEntries := false
	for _, s := range sections {
		if slices.ContainsFunc(readers, func(r sectionReader) bool { return r.name == s.Name }) {
			hasEntries = true
		} else {
			p.other(s)
		}
	}
	if !hasEntries && len(p.report.Skipped) > 0 { // it is some other JSON, such as a saved error
		p.problems = append(p.problems, p.report.Skipped...)
	}
	for _, r := range readers {
		for _, s := range sections {
			if s.Name == r.name && string(s.Text) != "null" {
				p.section(s, r)
			}
		}
	}
}

func (p *plan) section(s jsondoc.Member, r sectionReader) {
	p.at = api.Problem{Line: s.Line, Object: refusal.Describe("section", "", s.Name)}
	if s.Text[0] != '[' {
		p.add("", refusal.Invalid("it must be a list"))
		return
	}
	if r.brokerWide && p.into != "" && !s.IsEmpty() {
		p.skip("it is for the whole broker, and this import is for one virtual host")
		return
	}
	for i, entry := range s.Members() {
		p.at = api.Problem{Line: entry.Line, Object: fmt.Sprintf("entry %d of %s", i+1, s.Name)}
		r.read(entry.Piece)
		p.report.Counts[s.Name]++
	}
}

// other takes a key that is not a list of entries.
func (p *plan) other(s jsondoc.Member) {
	p.at = api.Problem{Line: s.Line, Object: refusal.Describe("section", "", s.Name)}
	switch s.Name {
	case "rabbit_version", "rabbitmq_version", "product_name", "product_version", "rabbitmq_definition_format",
		"original_cluster_name", "original_vhost_name", "explanation", "description", "default_queue_type":
		// These describe the file, or repeat its metadata.
	case "metadata":
		var settings api.VHostSettings
		if p.decode(s.Piece, &settings.Metadata) && p.locate(&settings.Name) {
			put, err := convert.PutVHost(settings, p.current.vhosts[p.into].VHost)
			p.add("", err, put)
		}
	case "limits":
		var vhost string
		if limits := (api.Limits{}); p.decode(s.Piece, &limits) && len(limits) > 0 && p.locate(&vhost) {
			p.add("", nil, convert.SetLimits(vhost, "", limits)...)
		}
	default:
		if (s.Text[0] == '[' || s.Text[0] == '{') && !s.IsEmpty() {
			p.add("", refusal.Invalid("definitions have no such section"))
		} else {
			p.skip("definitions have no such section")
		}
	}
}

// decode reads an entry, and reports each key that means nothing here the first time that it is seen.
func (p *plan) decode(entry jsondoc.Piece, into any, required ...string) bool {
	keys, err := jsondoc.UnmarshalKeys(entry.Text, into, required)
	p.add("", err)
	if kind := reflect.TypeOf(into).Elem(); kind.Kind() == reflect.Struct {
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			if mention := kind.Name() + "." + key; !p.fields.Has(kind, strings.ToLower(key)) && !p.mentioned[mention] {
				p.mentioned[mention] = true
				p.skip(fmt.Sprintf("the key '%s' means nothing, here or in any later entry", key))
			}
		}
	}
	return err == nil
}

// locate settles which virtual host the current entry goes to.
func (p *plan) locate(vhost *string) bool {
	p.from = cmp.Or(p.from, *vhost)
	switch {
	case p.into == "" && *vhost == "":
		p.add("", refusal.Invalid("it names no vhost; the definitions of one virtual host must be imported into one"))
		return false
	case p.into == "":
	case *vhost != "" && *vhost != p.from:
		p.add("", refusal.Invalid("other entries are of vhost '%s', and this import is for one virtual host", p.from))
		return false
	default:
		*vhost = p.into
	}
	return true
}

// place names the current entry, and locates it.
func (p *plan) place(kind string, vhost *string, name string) bool {
	p.at.Object = refusal.Describe(kind, cmp.Or(*vhost, p.into), name)
	return p.locate(vhost)
}

func (p *plan) user(entry jsondoc.Piece) {
	var u api.User
	if p.decode(entry, &u, "name") {
		p.at.Object = refusal.Describe("user", "", u.Name)
		p.current.keepCredential(&u)
		put, err := convert.PutUser(u)
		p.add("", err, put)
		if err != nil {
			p.add("", nil, &command.PutUser{Name: u.Name}) // so that the rehearsal does not blame its permissions too
		}
		p.add("", nil, convert.SetLimits("", u.Name, u.Limits)...)
	}
}

func (p *plan) vhost(entry jsondoc.Piece) {
	var v struct {
		api.VHostSettings
		Limits json.RawMessage `json:"limits"`
	}
	if !p.decode(entry, &v, "name") {
		return
	}
	p.at.Object = refusal.Describe("vhost", "", v.Name)
	put, err := convert.PutVHost(v.VHostSettings, p.current.vhosts[v.Name].VHost)
	p.add("", err, put)
	if err != nil {
		p.add("", nil, &command.PutVHost{VHost: command.VHost{Name: v.Name}}) // so that the rehearsal does not blame all that is in it
	}
	// RabbitMQ 3.x may list limits here as pairs, but always has them among the parameters too.
	if limits := (api.Limits{}); len(v.Limits) > 0 && v.Limits[0] == '{' && p.decode(jsondoc.Piece{Text: v.Limits}, &limits) {
		p.add("", nil, convert.SetLimits(v.Name, "", limits)...)
	}
}

func (p *plan) permission(entry jsondoc.Piece) {
	var permission api.Permission
	if p.decode(entry, &permission, "user", "vhost", "configure", "write", "read") {
		p.at.Object = refusal.Describe("permission of user", permission.VHost, permission.User)
		p.add("", nil, convert.SetPermission(permission))
	}
}

func (p *plan) topicPermission(entry jsondoc.Piece) {
	var permission api.TopicPermission
	if p.decode(entry, &permission, "user", "vhost", "exchange", "write", "read") {
		p.at.Object = refusal.Describe("topic permission of user", permission.VHost, permission.User)
		p.add("", nil, convert.SetTopicPermission(permission))
	}
}

func (p *plan) globalParameter(entry jsondoc.Piece) {
	var parameter api.Parameter
	if p.decode(entry, &parameter, "name", "value") {
		p.at.Object = refusal.Describe("global parameter", "", parameter.Name)
		set, err := convert.SetGlobalParameter(parameter)
		p.add("", err, set)
	}
}

func (p *plan) parameter(entry jsondoc.Piece) {
	var parameter api.Parameter
	if p.decode(entry, &parameter, "component", "name", "value") && p.place(parameter.Component+" parameter", &parameter.VHost, parameter.Name) {
		if parameter.Component == api.ShovelComponent {
			set, _, err := convert.DeclareShovel(parameter, "", p.current.parameters)
			if err == nil {
				p.current.keepRevision(set)
			}
			p.add("", err, set)
			return
		}
		commands, err := convert.SetParameter(parameter, p.current.status.Level)
		p.add("", err, commands...)
	}
}

func (p *plan) policy(entry jsondoc.Piece) {
	var policy api.Policy
	if p.decode(entry, &policy, "name", "pattern", "definition") && p.place("policy", &policy.VHost, policy.Name) {
		set, err := convert.SetPolicy(policy, false)
		p.add("", err, set)
	}
}

func (p *plan) queue(entry jsondoc.Piece) {
	q := api.QueueSettings{Durable: true}
	if p.decode(entry, &q, "name") && p.place("queue", &q.VHost, q.Name) {
		declare, err := convert.DeclareQueue(q)
		declare.Generated = strings.HasPrefix(q.Name, "amq.gen-")
		p.add(q.VHost, err, declare)
	}
}

func (p *plan) exchange(entry jsondoc.Piece) {
	x := api.ExchangeSettings{Durable: true}
	switch {
	case !p.decode(entry, &x, "name", "type") || !p.place("exchange", &x.VHost, x.Name):
	case isBuiltIn(x.Name):
		p.skip("the broker makes the exchanges with such names itself")
	default:
		declare, err := convert.DeclareExchange(x)
		p.add(x.VHost, err, declare)
	}
}

func (p *plan) binding(entry jsondoc.Piece) {
	b := api.Binding{DestinationType: api.ToQueue}
	switch {
	case !p.decode(entry, &b, "source", "destination"):
	case !p.place(fmt.Sprintf("binding from '%s' to %s", b.Source, b.DestinationType), &b.VHost, b.Destination):
	case b.Source == "" && b.DestinationType == api.ToQueue && b.RoutingKey == b.Destination:
		p.skip("every queue has this binding")
	default:
		cmd, err := convert.Bind(b)
		p.add(b.VHost, err, cmd)
	}
}
