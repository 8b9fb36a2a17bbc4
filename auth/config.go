package auth

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/auth/internal/oauth"
)

// maxName is the core's bound on a user's name, in bytes.
const maxName = 255

// Config says who may log in, and how. The zero value has the defaults.
type Config struct {
	// NoGuest refuses the user guest, and NoAnonymous clients without credentials.
	NoGuest, NoAnonymous bool
	// AnonymousUser is whom a client without credentials logs in as. The default
	// is guest, for as long as its password is guest.
	AnonymousUser string
	// Mechanisms are the SASL mechanisms on offer. The default is all.
	Mechanisms []string
	// CertificateName is the part of a client's certificate that names its user:
	// distinguished-name (the default), common-name, dns, email or uri.
	CertificateName string
	// AdminUser is created, with AdminPassword, if guest is the only administrator or there is none.
	AdminUser, AdminPassword string
	OAuth                    OAuthConfig
	// ParseAMQPlain reads an AMQPLAIN response, which is in one protocol's encoding.
	// Without it that mechanism is not on offer.
	ParseAMQPlain func(response []byte) (user, password string, ok bool)
}

// OAuthConfig says which tokens may stand for a password. The zero value allows none.
type OAuthConfig = oauth.Config

func (c Config) validate() error {
	for _, name := range c.Mechanisms {
		if !slices.Contains(allMechanisms(), name) {
			return fmt.Errorf("sasl-mechanisms has %q, which is not one of %s", name, strings.Join(allMechanisms(), ", "))
		}
	}
	switch {
	case certificateNamer(c.CertificateName) == nil:
		return fmt.Errorf("certificate-name is %q, and must be distinguished-name, common-name, dns, email or uri", c.CertificateName)
	case (c.AdminUser == "") != (c.AdminPassword == ""):
		return errors.New("admin-user and admin-password must be set together")
	case len(c.AdminUser) > maxName:
		return fmt.Errorf("admin-user is %d bytes, and the limit is %d", len(c.AdminUser), maxName)
	case c.NoGuest && (c.AdminUser == Guest || c.AnonymousUser == Guest):
		return errors.New("with no-guest, neither admin-user nor anonymous-user can be guest")
	case c.NoAnonymous && c.AnonymousUser != "":
		return errors.New("anonymous-user cannot be set together with no-anonymous")
	}
	return nil
}
