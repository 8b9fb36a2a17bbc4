package test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"
	"github.com/xdg-go/scram"

	"github.com/tandemq/tandemq/auth"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/test/internal/harness"
)

// An accessSASL is a client's side of a mechanism. Its first challenge is empty.
type accessSASL struct {
	mechanism string
	respond   func(challenge string) (string, error)
	satisfied func() bool
}

func accessMechanism(t *testing.T, mechanism, user, password string) accessSASL {
	if hash := map[string]scram.HashGeneratorFcn{"SCRAM-SHA-1": scram.SHA1, "SCRAM-SHA-256": scram.SHA256}[mechanism]; hash != nil {
		conversation := accessMust(hash.NewClient(user, password, ""))(t).NewConversation()
		return accessSASL{mechanism, conversation.Step, conversation.Valid}
	}
	response := map[string]string{
		"PLAIN":    (&amqp091.PlainAuth{Username: user, Password: password}).Response(),
		"AMQPLAIN": (&amqp091.AMQPlainAuth{Username: user, Password: password}).Response(),
	}[mechanism]
	return accessSASL{mechanism, func(string) (string, error) { return response, nil }, func() bool { return true }}
}

func (s accessSASL) over091(t *testing.T, at *harness.Endpoint) bool {
	r, _ := greet091(t, at)
	r.write(on091(0, &codec091.ConnectionStartOK{Mechanism: s.mechanism, Response: accessMust(s.respond(""))(t)}))
	for {
		switch m := r.method().(type) {
		case *codec091.ConnectionSecure:
			r.write(on091(0, &codec091.ConnectionSecureOK{Response: accessMust(s.respond(m.Challenge))(t)}))
		case *codec091.ConnectionClose:
			equal10(t, m.Code, codec091.AccessRefused)
			return false
		default:
			equal10(t, m.ID(), codec091.IDConnectionTune)
			return s.satisfied()
		}
	}
}

func (s accessSASL) over10(t *testing.T, at *harness.Endpoint) bool {
	r := dialRaw10(t, at)
	r.greet(codec10.HeaderSASL)
	expect10[codec10.SASLMechanisms](r)
	respond := func(challenge []byte) []byte { return []byte(accessMust(s.respond(string(challenge)))(t)) }
	r.write(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: codec10.Symbol(s.mechanism), InitialResponse: respond(nil)}))
	for {
		switch m := r.next().(type) {
		case *codec10.SASLChallenge:
			r.write(codec10.AppendSASLFrame(nil, &codec10.SASLResponse{Response: respond(m.Challenge)}))
		case *codec10.SASLOutcome:
			if m.Code != codec10.SASLOK {
				equal10(t, m.Code, codec10.SASLAuth)
				r.expectEOF()
				return false
			}
			respond(m.AdditionalData)
			return s.satisfied()
		}
	}
}

func accessLogsIn(t *testing.T, at *harness.Endpoint, mechanism, user, password string) bool {
	t.Helper()
	in := accessMechanism(t, mechanism, user, password).over091(t, at)
	if accessMechanism(t, mechanism, user, password).over10(t, at) != in {
		t.Fatalf("%s for %s: only one protocol lets it in; 0-9-1: %v", mechanism, user, in)
	}
	return in
}

func accessFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	harness.Check(t, os.WriteFile(path, content, 0o600))
	return path
}

func TestAccessByPassword(t *testing.T) {
	t.Parallel()
	for _, mechanism := range []string{"PLAIN", "AMQPLAIN", "SCRAM-SHA-1", "SCRAM-SHA-256"} {
		t.Run(mechanism, func(t *testing.T) {
			t.Parallel()
			b := harness.Private(t) // failures slow a shared one's
			n := newAccessTenant(t, b)
			logsIn := func(user, password string) bool { return accessLogsIn(t, n.at, mechanism, user, password) }
			equal10(t, []bool{logsIn("guest", "guest"), logsIn(n.name, n.password), logsIn("nobody", n.password)}, []bool{true, true, false})

			n.do("PUT /users/@", accessJSON{"password": "secret of another day", "tags": ""})
			equal10(t, []bool{logsIn(n.name, n.password), logsIn(n.name, "secret of another day")}, []bool{false, true})

			var exported accessJSON
			harness.Check(t, json.Unmarshal([]byte(n.do("GET /users/@", nil)), &exported))
			n.do("PUT /users/copy", accessJSON{"password_hash": exported["password_hash"], "hashing_algorithm": exported["hashing_algorithm"], "tags": ""})
			n.do("PUT /users/@", accessJSON{"password_hash": "kI3GCqW5JLMJa4iX1lo7X4D6XbYqlLgxIs30+P6tENUV2POR", "tags": "management"})
			n.password = "test12"
			equal10(t, []bool{logsIn("copy", "secret of another day"), logsIn(n.name, n.password)}, []bool{true, strings.HasSuffix(mechanism, "PLAIN")})
			harness.Check(t, accessErr(n.http("GET /whoami", nil)))
			for _, request := range []string{"GET /definitions", "GET /parameters", "GET /global-parameters"} {
				equal10(t, strings.Contains(n.do(request, nil), auth.Component), false)
			}
			for _, node := range b.Nodes {
				equal10(t, strings.Contains(node.Log(), "secret of"), false)
			}
		})
	}
}

func TestAccessForTheFirstAdministratorAlone(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--no-guest", "--admin-user", "root", "--admin-password-file", accessFile(t, []byte("first\n")))
	root := accessUser{t: t, at: b.Consumer, name: "root", password: "first", vhost: "/"}
	accessMust(root.channel())(t)
	equal10(t, []bool{accessLogsIn(t, b.Publisher, "PLAIN", "guest", "guest"), accessLogsIn(t, b.Publisher, "ANONYMOUS", "", "")}, []bool{false, false})
	accessWant(t, accessErr(accessGuest(t, b.Publisher).http("GET /whoami", nil)), "status 401")

	accessMust(root.http("PUT /users/root", accessJSON{"password": "second", "tags": "administrator"}))(t)
	b.Kill()
	b.Start(t)
	root.password = "second"
	accessMust(root.session())(t)
}

func TestAccessByCertificate(t *testing.T) {
	t.Parallel()
	key := accessMust(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "ann"}, IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	certificate := accessMust(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))(t)
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: accessMust(x509.MarshalPKCS8PrivateKey(key))(t)})
	file := accessFile(t, certificatePEM)
	b := harness.Private(t, "--tls-cert-file", file, "--tls-key-file", accessFile(t, keyPEM), "--tls-client-ca-file", file, "--tls-listen", "127.0.0.1:0")
	addr := regexp.MustCompile(`"amqps":"([^"]+)"`).FindStringSubmatch(b.Nodes[0].Log())[1]

	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}}
	config.RootCAs.AppendCertsFromPEM(certificatePEM)
	logIn := func() (over091, over10 error) {
		ctx := harness.Context(t)
		return accessErr(amqp091.DialTLS_ExternalAuth("amqps://"+addr, config.Clone())),
			accessErr(amqp10.Dial(ctx, "amqps://"+addr, &amqp10.ConnOptions{TLSConfig: config.Clone(), SASLType: amqp10.SASLTypeExternal("")}))
	}
	refused := func(why string) {
		if over091, over10 := logIn(); over091 == nil || over10 == nil {
			t.Errorf("%s: %v, %v", why, over091, over10)
		}
	}
	refused("without a user")
	admin := accessGuest(t, b.Consumer)
	accessMust(admin.http("PUT /users/CN=ann", accessJSON{"password_hash": "", "tags": ""}))(t)
	accessMust(admin.http("PUT /permissions/%2F/CN=ann", accessJSON{"configure": "", "write": "", "read": ""}))(t)
	harness.Check(t, errors.Join(logIn()))
	config.Certificates = nil
	refused("without a certificate")
}
