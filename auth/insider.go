package auth

import (
	"fmt"
	"net/netip"
)

// insiderName is shown as the user of an Insider that has none.
const insiderName = "(shovel)"

// An Insider is the address of a client within the broker's own process, which
// no socket can have. It logs in with EXTERNAL, whatever the settings.
type Insider struct {
	// User lends the permissions. Without one, the client may do anything.
	User string
	// Password must be the user's, if Checked is set.
	Password string
	Checked  bool
	// Node and Serial make the address unique.
	Node   string
	Serial uint32
}

// Network implements net.Addr.
func (i *Insider) Network() string { return "process" }

func (i *Insider) String() string { return fmt.Sprintf("%s:%d", i.Node, i.Serial) }

func (t *attempt) insider(i *Insider) (*Identity, error) {
	t.peer = netip.IPv6Loopback()
	switch {
	case i.Checked:
		return t.password(i.User, i.Password)
	case i.User == "":
		return &Identity{Name: insiderName, Tags: []string{"impersonator"}, Trusted: true}, nil
	}
	u := t.users.find(i.User)
	if u.Name == "" {
		return nil, u.refusal(fmt.Errorf("there is no user %.255q", i.User))
	}
	return u.identity(), nil
}
