package migrate

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
)

// copyDefinitions adds what the destination lacks. What it has stays as it is: the
// operator may have changed it, and it may be the account that this run logs in with.
func (m *migration) copyDefinitions(ctx context.Context, found *inventory) error {
	var current api.Definitions
	if err := m.destination.get(ctx, "definitions", &current); err != nil {
		return err
	}
	current.Permissions = ownPermissions(current.Permissions)
	existing := map[string]entry{}
	for _, e := range entries(&current) {
		existing[e.object] = e
	}
	nameTypes(&found.Definitions, current.VHosts)

	var fresh, wanted []entry
	for _, e := range entries(&found.Definitions) {
		if q := m.queues[e.queue]; !m.handled[e.object] || q != nil && q.missing {
			fresh = append(fresh, e)
		}
	}
	for _, e := range fresh {
		theirs, exists := existing[e.object]
		differs := exists && encode(theirs.settings) != encode(e.settings)
		switch {
		case !m.admit(e):
			m.report.tally(e, Tally{LeftOut: 1})
		case !exists || differs && isPlainVHost(theirs):
			wanted = append(wanted, e)
		default:
			m.report.tally(e, Tally{Existing: 1})
			if differs && e.section == "users" {
				m.report.note(e.object, "exists on TandemQ, and keeps the password and tags that it has there")
			} else if differs {
				m.report.note(e.object, "exists on TandemQ with other settings%s, and keeps those", lacking(theirs, e))
			}
		}
	}
	for _, v := range found.VHosts {
		if v.Tracing || v.Protected || v.Metadata.Protected {
			m.report.leaveOut(describe("vhost", v.Name, ""), "is copied without tracing and deletion protection, which TandemQ lacks")
		}
	}
	if err := m.load(ctx, append(wanted, m.creatorPermissions(wanted, existing)...)); err != nil {
		return err
	}
	for _, e := range fresh {
		m.handled[e.object] = true
	}
	for _, q := range m.queues {
		q.missing = false
	}
	return nil
}

// lacking names the settings of ours that theirs does not have, such as those that an earlier run has left out.
func lacking(theirs, ours entry) string {
	keys := keep(slices.Sorted(maps.Keys(ours.optional)), func(key string) bool { return theirs.optional[key] == nil && key != typeArgument })
	if len(keys) == 0 {
		return ""
	}
	return " (without " + strings.Join(keys, ", ") + ")"
}

// isPlainVHost reports whether e is a virtual host on which nobody has set anything, as "/" is at first.
func isPlainVHost(e entry) bool {
	return e.section == "vhosts" && encode(e.settings) == encode(api.VHostMetadata{DefaultQueueType: classic})
}

// nameTypes leaves a classic queue's type unsaid, as its clients do, where it is the default.
func nameTypes(d *api.Definitions, existing []api.VHostSettings) {
	otherDefault := map[string]bool{}
	for _, v := range slices.Concat(d.VHosts, existing) {
		otherDefault[v.Name] = otherDefault[v.Name] || metadataOf(v).DefaultQueueType != classic
	}
	for i := range d.Queues {
		q := &d.Queues[i]
		q.Arguments = maps.Clone(q.Arguments)
		if q.Arguments[typeArgument] == "undefined" {
			delete(q.Arguments, typeArgument)
		}
		if q.Type == classic && !otherDefault[q.VHost] {
			q.Type = ""
		}
	}
}

// admit reports whether to copy an entry, and notes what will work otherwise than before.
func (m *migration) admit(e entry) bool {
	switch v := e.value.(type) {
	case api.Parameter:
		switch v.Component {
		case "", api.VHostLimitsComponent, api.OperatorPolicyComponent:
		case "shovel":
			m.report.leaveOut(e.object, "it would run twice: declare it on TandemQ once it is deleted on the source")
			return false
		default:
			m.report.leaveOut(e.object, "TandemQ has no %s", v.Component)
			return false
		}
	case api.Policy:
		if _, mirrors := v.Definition["ha-mode"]; mirrors {
			m.report.note(e.object, "ha-mode has no effect, since every queue is on every node")
		}
	case api.ExchangeSettings:
		switch v.Type {
		case "x-consistent-hash":
			m.report.note(e.object, "TandemQ's hash is its own, so a key may reach another queue than before")
		case "x-delayed-message":
			m.report.note(e.object, "its delayed messages move only once they are due: keep --follow running until then")
		}
	}
	return true
}

// creatorPermissions let the migrating user into the new virtual hosts, as when they are made by hand.
func (m *migration) creatorPermissions(wanted []entry, existing map[string]entry) []entry {
	var own api.Definitions
	user, given := m.destination.config.User, map[string]bool{}
	for _, e := range wanted {
		if p, ok := e.value.(api.Permission); ok && p.User == user {
			given[p.VHost] = true
		}
	}
	for _, e := range wanted {
		_, exists := existing[e.object]
		if v, ok := e.value.(api.VHostSettings); ok && !exists && !given[v.Name] && m.destination.permissions != nil {
			own.Permissions = append(own.Permissions, api.Permission{User: user, VHost: v.Name, Configure: ".*", Write: ".*", Read: ".*"})
			m.report.note(describe("user", user, v.Name), "gets every permission on TandemQ, as the creator of the vhost")
		}
	}
	return entries(&own)
}

// load imports the entries. An import is all or nothing, so it is rehearsed until all
// that TandemQ refuses has been taken out.
func (m *migration) load(ctx context.Context, list []entry) error {
	for len(list) > 0 {
		file, lines := definitionsFile(list)
		err := m.destination.call(ctx, "POST", "definitions?dry-run=true", file, nil)
		if refusal, ok := errors.AsType[*api.Error](err); ok && len(refusal.Problems) > 0 {
			var changed bool
			list, changed = m.takeOut(list, lines, refusal.Problems)
			if changed {
				continue
			}
		}
		if err != nil {
			return err
		}
		if !m.report.DryRun {
			if err := m.forgetBookmarks(ctx, list); err != nil {
				return err
			}
			if err := m.destination.call(ctx, "POST", "definitions", file, nil); err != nil {
				return err
			}
		}
		break
	}
	for _, e := range list {
		m.report.tally(e, Tally{Copied: 1})
	}
	return nil
}

// definitionsFile puts each entry on a line of its own, and returns their indexes by line.
func definitionsFile(list []entry) (_ []byte, lines map[int]int) {
	var sections []string
	members := map[string][]int{}
	for i, e := range list {
		if members[e.section] == nil {
			sections = append(sections, e.section)
		}
		members[e.section] = append(members[e.section], i)
	}
	var file bytes.Buffer
	lines = map[int]int{}
	opening := "{"
	for _, section := range sections {
		fmt.Fprintf(&file, "%s%q:", opening, section)
		before := "["
		for _, i := range members[section] {
			fmt.Fprintf(&file, "%s\n%s", before, encode(list[i].value))
			before, lines[len(lines)+2] = ",", i
		}
		opening = "],"
	}
	return append(file.Bytes(), "]}"...), lines
}

// takeOut drops each refused setting, or else the entry that it is in.
func (m *migration) takeOut(list []entry, lines map[int]int, problems []api.Problem) (rest []entry, changed bool) {
	dropped, seen, mended := map[int]bool{}, map[int]bool{}, map[queueName]bool{}
	for _, p := range problems {
		i, known := lines[p.Line]
		if !known || seen[i] {
			continue
		}
		seen[i], changed = true, true
		e := list[i]
		_, named, _ := strings.Cut(p.Reason, "'")
		key, _, _ := strings.Cut(named, "'")
		switch _, optional := e.optional[key]; {
		case e.section == "bindings" && mended[e.queue]: // it may have failed only for its queue
		case optional && key != typeArgument && (e.section == "queues" || len(e.optional) > 1):
			delete(e.optional, key)
			mended[e.queue] = e.section == "queues"
			reason, _, _ := strings.Cut(p.Reason, "; ") // a list of the valid settings may follow
			m.report.leaveOut(e.object, "is copied without '%s': %s", key, reason)
		default:
			dropped[i] = true
			m.report.tally(e, Tally{LeftOut: 1})
			m.report.leaveOut(e.object, "%s", p.Reason)
		}
	}
	for i, e := range list {
		if !dropped[i] {
			rest = append(rest, e)
		}
	}
	return rest, changed
}
