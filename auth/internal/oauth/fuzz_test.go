package oauth

import (
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/access"
)

// Only a star makes a scope reach more than one name.
func FuzzScope(f *testing.F) {
	f.Add("read:%2F/q-{sub}/key.*", "/", "q-a.b")
	f.Add("configure:{vhost}/x", "v", "x")
	f.Fuzz(func(t *testing.T, scope, vhost, name string) {
		g := Grant{claims: map[string]any{"sub": "a.b"}}
		g.add(scope)
		rights := access.OfToken(g.Scopes(vhost))
		for _, a := range []access.Action{access.Configure, access.Write, access.Read} {
			if !strings.Contains(scope, "*") && rights.Allows(a, name) && rights.Allows(a, name+"x") {
				t.Fatalf("%q allows both %q and more", scope, name)
			}
		}
	})
}
