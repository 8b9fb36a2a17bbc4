package auth

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/xdg-go/scram"
)

const (
	plain       = "PLAIN"
	amqPlain    = "AMQPLAIN"
	external    = "EXTERNAL"
	anonymous   = "ANONYMOUS"
	scramSHA1   = "SCRAM-SHA-1"
	scramSHA256 = "SCRAM-SHA-256"
)

// allMechanisms begins with what works for every user, as some clients take the first that they know.
func allMechanisms() []string {
	return []string{plain, amqPlain, scramSHA256, scramSHA1, external, anonymous}
}

// A SASL is the server's side of one connection's login (RFC 4422).
type SASL struct {
	login       *attempt
	certificate *x509.Certificate // nil unless the client has shown a trusted one
	insider     *Insider
	next        func(response []byte) (Step, error)
}

// A Step is the server's answer to the client. Without an Identity, Data is a
// challenge. With one the login has succeeded, and any Data must reach the client.
type Step struct {
	Data     []byte
	Identity *Identity
}

// SASL begins a login by the client at peer. state is nil without TLS.
func (a *Authenticator) SASL(peer net.Addr, state *tls.ConnectionState) *SASL {
	s := &SASL{login: a.attemptFrom(peer.String())}
	s.insider, _ = peer.(*Insider)
	if state != nil && len(state.VerifiedChains) > 0 {
		s.certificate = state.VerifiedChains[0][0]
	}
	return s
}

func (s *SASL) allows(mechanism string) bool {
	if mechanism == amqPlain && s.login.config.ParseAMQPlain == nil {
		return false
	}
	return len(s.login.config.Mechanisms) == 0 || slices.Contains(s.login.config.Mechanisms, mechanism)
}

// Mechanisms offers EXTERNAL and ANONYMOUS only where they can succeed, since some
// clients prefer them even when they have a password.
func (s *SASL) Mechanisms() []string {
	if s.insider != nil {
		return []string{external}
	}
	return slices.DeleteFunc(allMechanisms(), func(mechanism string) bool {
		if mechanism == anonymous && s.allows(anonymous) {
			_, err := s.login.anonymous(s.login.users.findLocal)
			return err != nil
		}
		return !s.allows(mechanism) || mechanism == external && s.certificate == nil
	})
}

// Skip logs in a client that does without SASL.
func (s *SASL) Skip() (*Identity, error) {
	step, err := s.Start(anonymous, nil)
	return step.Identity, err
}

// Start takes the client's choice, and its first response if it has sent one.
func (s *SASL) Start(mechanism string, response []byte) (Step, error) {
	if s.insider != nil {
		s.next = func([]byte) (Step, error) { return last(s.login.insider(s.insider)) }
		return s.Continue(nil)
	}
	switch mechanism {
	case plain:
		s.next = s.plain
	case amqPlain:
		s.next = s.amqPlain
	case external:
		s.next = s.external
	case anonymous:
		s.next = func([]byte) (Step, error) { return last(s.login.anonymous(s.login.find)) }
	case scramSHA1:
		s.next = s.login.scram(scram.SHA1, func(c credential) verifier { return c.sha1 })
	case scramSHA256:
		s.next = s.login.scram(scram.SHA256, func(c credential) verifier { return c.sha256 })
	}
	if s.next == nil || !s.allows(mechanism) {
		s.next = func([]byte) (Step, error) {
			return Step{}, fmt.Errorf("the mechanisms on offer are %s", strings.Join(s.Mechanisms(), " "))
		}
	} else if len(response) == 0 && mechanism != external && mechanism != anonymous {
		return Step{}, nil
	}
	return s.Continue(response)
}

// Continue takes the response to a challenge. Call it only after a Step that is one.
func (s *SASL) Continue(response []byte) (Step, error) {
	step, err := s.next(response)
	_, err = s.login.conclude(step.Identity, err)
	return step, err
}

func last(id *Identity, err error) (Step, error) { return Step{Identity: id}, err }

var errOtherUser = errors.New("a login cannot act as another user")

// plain follows RFC 4616.
func (s *SASL) plain(response []byte) (Step, error) {
	parts := strings.SplitN(string(response), "\x00", 4)
	if len(parts) != 3 {
		return Step{}, errors.New("a PLAIN response needs a user name and a password, each after a zero byte")
	}
	if parts[0] != "" && parts[0] != parts[1] {
		return Step{}, errOtherUser
	}
	return last(s.login.password(parts[1], parts[2]))
}

func (s *SASL) amqPlain(response []byte) (Step, error) {
	user, password, ok := s.login.config.ParseAMQPlain(response)
	if !ok {
		return Step{}, errors.New("an AMQPLAIN response needs the fields LOGIN and PASSWORD")
	}
	return last(s.login.password(user, password))
}

// external does not read the response, which RabbitMQ's clients fill with anything.
func (s *SASL) external([]byte) (Step, error) {
	if s.certificate == nil {
		return Step{}, errors.New("EXTERNAL needs a client certificate that the broker trusts")
	}
	name := certificateNamer(s.login.config.CertificateName)(s.certificate)
	u := s.login.find(name)
	if u.Name == "" {
		return Step{}, u.refusal(fmt.Errorf("the certificate names %.255q (see certificate-name), who may not log in", name))
	}
	return Step{Identity: u.identity()}, nil
}
