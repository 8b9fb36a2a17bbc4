package migrate

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/core/access"
	"github.com/tandemq/tandemq/management/api"
)

// A migrating user who lacks a permission is lent it for the run. The loan is written in
// the pattern itself, so that a later run can take back what a killed one has left.
const (
	// widened follows the user's own pattern.
	widened = "|.*|tandemq-migrate"
	// lent is the whole pattern of a user who had no permission in the virtual host.
	lent = ".*|tandemq-migrate-only"
)

// withoutLoan returns the user's own permission, if there is one.
func withoutLoan(p api.Permission) (_ api.Permission, exists bool) {
	exists = p.Read != lent && p.Write != lent
	p.Read, p.Write = strings.TrimSuffix(p.Read, widened), strings.TrimSuffix(p.Write, widened)
	return p, exists
}

// readPermissions leaves them nil for a user whom the broker does not store, as with LDAP.
func (s *side) readPermissions(ctx context.Context) error {
	var list []api.Permission
	if err := s.get(ctx, path("users", s.config.User)+"/permissions", &list); api.Refused(err, http.StatusNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	s.permissions = map[string]api.Permission{}
	for _, p := range list {
		s.permissions[p.VHost] = p
	}
	return nil
}

func (s *side) mayEnter(vhost string) bool {
	_, ok := s.permissions[vhost]
	return ok || s.permissions == nil
}

func (s *side) putPermission(ctx context.Context, p api.Permission) error {
	return s.call(ctx, "PUT", path("permissions", p.VHost, p.User), p, nil)
}

// borrow lets the user read the chosen queues of the source, or write to those of the destination.
func (m *migration) borrow(ctx context.Context, s *side) error {
	if err := s.readPermissions(ctx); err != nil || s.permissions == nil {
		return err
	}
	needed := map[string][]string{}
	for _, q := range m.queues {
		if s == m.source && !q.gone {
			needed[q.VHost] = append(needed[q.VHost], q.Name)
		} else if !q.gone {
			needed[q.VHost] = []string{"amq.default"}
		}
	}
	for _, vhost := range m.vhosts {
		p, exists := s.permissions[vhost]
		pattern, deed := &p.Read, "read on the source"
		if s == m.destination {
			pattern, deed = &p.Write, "write on TandemQ"
		}
		allowed, _ := access.Compile(*pattern) // one that only RabbitMQ can read allows nothing here
		if strings.HasSuffix(*pattern, widened) || !slices.ContainsFunc(needed[vhost], func(name string) bool { return !allowed.Match(name) }) {
			continue
		}
		*pattern += widened
		if !exists {
			p.User, p.VHost, *pattern = s.config.User, vhost, lent
		}
		if m.report.DryRun && !exists && s == m.destination {
			continue // the import may yet give one
		}
		m.report.note(describe("user", p.User, vhost), "lacks the permission to %s, and is given it only while the migration runs", deed)
		if m.report.DryRun {
			continue
		}
		// A virtual host that has been left out shows as a problem of its queues.
		if err := s.putPermission(ctx, p); err != nil && !api.Refused(err, http.StatusBadRequest) && !api.Refused(err, http.StatusNotFound) {
			return err
		} else if err == nil {
			s.permissions[vhost] = p
		}
	}
	return nil
}

// repay takes back the loans in the chosen virtual hosts, whichever run has made them.
func (m *migration) repay(ctx context.Context, s *side) error {
	m.counter.close()
	err := s.readPermissions(ctx)
	for vhost, p := range s.permissions {
		switch own, exists := withoutLoan(p); {
		case !m.chooses(vhost):
		case !exists:
			err = errors.Join(err, s.call(ctx, "DELETE", path("permissions", vhost, p.User), nil, nil))
		case own != p:
			err = errors.Join(err, s.putPermission(ctx, own))
		}
	}
	return err
}
