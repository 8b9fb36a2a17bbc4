package auth

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/xdg-go/scram"

	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// scramLogin returns the salt and the iterations that the broker announced.
func (r rig) scramLogin(mechanism, user, password, peer string) (factors string, err error) {
	hash := map[string]scram.HashGeneratorFcn{scramSHA1: scram.SHA1, scramSHA256: scram.SHA256}[mechanism]
	client, s := must(hash.NewClient(user, password, "")).NewConversation(), r.SASL(addr(peer), nil)
	step := must(s.Start(mechanism, []byte(must(client.Step("")))))
	_, factors, _ = strings.Cut(string(step.Data), ",")
	if step, err = s.Continue([]byte(must(client.Step(string(step.Data))))); err != nil {
		return factors, err
	}
	must(client.Step(string(step.Data)))
	if !client.Valid() || step.Identity.Name != user {
		return factors, errors.New("the broker did not prove itself")
	}
	return factors, nil
}

func TestSCRAM(t *testing.T) {
	r := newRig(t, Config{})
	const user, password = "a,n=n", "I\u00adX" // SASLprep makes it IX
	r.put(user, NewCredential(password))
	for _, mechanism := range []string{scramSHA1, scramSHA256} {
		if _, err := r.scramLogin(mechanism, user, password, remote); err != nil {
			t.Errorf("%s: %v", mechanism, err)
		}
	}
}

func TestSCRAMSaltsDoNotShowWhoExists(t *testing.T) {
	r := newRig(t, Config{})
	r.put("ann", NewCredential("secret"))
	factors := func(r rig, mechanism, user string) string {
		factors, _ := r.scramLogin(mechanism, user, "guess", remote)
		return factors
	}
	known, decoy := factors(r, scramSHA256, "ann"), factors(r, scramSHA256, "bob")
	if len(decoy) != len(known) || !strings.HasSuffix(decoy, known[strings.Index(known, ",i="):]) {
		t.Errorf("the decoy %s does not look like %s", decoy, known)
	}
	if restarted := r.with(Config{}); factors(restarted, scramSHA1, "bob") != decoy || factors(restarted, scramSHA1, "ann") != known {
		t.Error("a salt changes with the node or the mechanism")
	}
	if factors(r, scramSHA256, "eve") == decoy || factors(newRig(t, Config{}), scramSHA256, "bob") == decoy {
		t.Error("a decoy can be foreseen")
	}
}

func TestResponses(t *testing.T) {
	r := newRig(t, Config{ParseAMQPlain: codec091.ParseAMQPlain})
	r.put("ann", NewCredential("hunter2"))
	for _, c := range []struct {
		mechanism, response string
		valid               bool
	}{
		{plain, "\x00ann\x00hunter2", true},
		{plain, "ann\x00ann\x00hunter2", true},
		{amqPlain, "\x05LOGINS\x00\x00\x00\x03ann\x08PASSWORDS\x00\x00\x00\x07hunter2", true},
		{plain, "bob\x00ann\x00hunter2", false},
		{plain, "ann\x00hunter2", false},
		{plain, "\x00ann\x00hunter2\x00", false},
		{plain, "\x00ann\x00hunter2" + strings.Repeat(" ", maxPassword), false},
		{amqPlain, "\x08PASSWORDS\x00\x00\x00\x07hunter2", false},
		{scramSHA256, "\x00ann\x00hunter2", false},
		{scramSHA256, "hunter2,,n=ann,r=x", false},
		{scramSHA256, "n,a=bob,n=ann,r=x", false},
		{scramSHA256, "p=tls-unique,,n=ann,r=x", false},
		{scramSHA1, "n,,n=ann,r=" + strings.Repeat("x", maxSCRAMMessage), false},
	} {
		for _, initial := range []bool{true, false} {
			r.throttle.sources.Purge()
			s, answer := r.SASL(addr(remote), nil), (*SASL).Continue
			if initial {
				answer = func(s *SASL, response []byte) (Step, error) { return s.Start(c.mechanism, response) }
			} else if step := must(s.Start(c.mechanism, nil)); step.Identity != nil || len(step.Data) > 0 {
				t.Fatalf("%s without a response gets %+v", c.mechanism, step)
			}
			step, err := answer(s, []byte(c.response))
			if (err == nil) != c.valid || (step.Identity != nil) != c.valid || err != nil && strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s %.40q: %+v, %v", c.mechanism, c.response, step, err)
			}
		}
	}
}

func TestOnlyOfferedMechanismsWork(t *testing.T) {
	r := newRig(t, Config{Mechanisms: []string{scramSHA256, external}})
	for _, mechanism := range []string{plain, "CRAM-MD5", ""} {
		_, err := r.SASL(addr(local), nil).Start(mechanism, []byte("\x00guest\x00guest"))
		if err == nil || !strings.HasSuffix(err.Error(), "on offer are SCRAM-SHA-256") {
			t.Errorf("%q: %v", mechanism, err)
		}
	}
}

func TestAMQPlainNeedsItsParser(t *testing.T) {
	s := newRig(t, Config{}).SASL(addr(local), nil)
	if _, err := s.Start(amqPlain, []byte("\x00")); err == nil || slices.Contains(s.Mechanisms(), amqPlain) {
		t.Errorf("%v are on offer, and the answer is %v", s.Mechanisms(), err)
	}
}

func TestExternal(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: "ann", Organization: []string{"Shop, Inc"}},
		DNSNames: []string{"ann.shop.test"}, EmailAddresses: []string{"ann@shop.test"}, URIs: []*url.URL{must(url.Parse("spiffe://shop.test/ann"))},
	}
	shown := []*x509.Certificate{must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, template, public, private))))}
	trusted := &tls.ConnectionState{PeerCertificates: shown, VerifiedChains: [][]*x509.Certificate{shown}}
	r := newRig(t, Config{})
	for part, name := range map[string]string{
		"": `CN=ann,O=Shop\, Inc`, "common-name": "ann", "dns": "ann.shop.test", "email": "ann@shop.test", "uri": "spiffe://shop.test/ann",
	} {
		r := r.with(Config{CertificateName: part})
		if _, err := r.SASL(addr(remote), trusted).Start(external, nil); err == nil {
			t.Errorf("%s logs in before it exists", name)
		}
		r.put(name, nil)
		for _, state := range []*tls.ConnectionState{trusted, {PeerCertificates: shown}, nil} {
			s := r.SASL(addr(remote), state)
			step, err := s.Start(external, []byte(Guest))
			if want := state == trusted; slices.Contains(s.Mechanisms(), external) != want || (err == nil) != want || want && step.Identity.Name != name {
				t.Errorf("%s, trusted %v: %+v, %v", name, want, step.Identity, err)
			}
		}
	}
}
