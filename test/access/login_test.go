package access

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
	"github.com/tandemq/tandemq/test/internal/raw091"
	"github.com/tandemq/tandemq/test/internal/raw10"
)

// A saslLogin is a client's side of a mechanism. Its first challenge is empty.
type saslLogin struct {
	mechanism string
	respond   func(challenge string) (string, error)
	satisfied func() bool
}

func newSASLLogin(t *testing.T, mechanism, user, password string) saslLogin {
	if hash := map[string]scram.HashGeneratorFcn{"SCRAM-SHA-1": scram.SHA1, "SCRAM-SHA-256": scram.SHA256}[mechanism]; hash != nil {
		conversation := harness.Must(hash.NewClient(user, password, ""))(t).NewConversation()
		return saslLogin{mechanism, conversation.Step, conversation.Valid}
	}
	response := map[string]string{
		"PLAIN":    (&amqp091.PlainAuth{Username: user, Password: password}).Response(),
		"AMQPLAIN": (&amqp091.AMQPlainAuth{Username: user, Password: password}).Response(),
	}[mechanism]
	return saslLogin{mechanism, func(string) (string, error) { return response, nil }, func() bool { return true }}
}

func (s saslLogin) over091(t *testing.T, at *harness.Endpoint) bool {
	r, _ := raw091.Greet(t, at)
	r.Write(raw091.On(0, &codec091.ConnectionStartOK{Mechanism: s.mechanism, Response: harness.Must(s.respond(""))(t)}))
	for {
		switch m := r.Method().(type) {
		case *codec091.ConnectionSecure:
			r.Write(raw091.On(0, &codec091.ConnectionSecureOK{Response: harness.Must(s.respond(m.Challenge))(t)}))
		case *codec091.ConnectionClose:
			harness.Equal(t, m.Code, codec091.AccessRefused)
			return false
		default:
			harness.Equal(t, m.ID(), codec091.IDConnectionTune)
			return s.satisfied()
		}
	}
}

func (s saslLogin) over10(t *testing.T, at *harness.Endpoint) bool {
	r := raw10.Dial(t, at)
	r.Greet(codec10.HeaderSASL)
	raw10.Expect[codec10.SASLMechanisms](r)
	respond := func(challenge []byte) []byte { return []byte(harness.Must(s.respond(string(challenge)))(t)) }
	r.Write(codec10.AppendSASLFrame(nil, &codec10.SASLInit{Mechanism: codec10.Symbol(s.mechanism), InitialResponse: respond(nil)}))
	for {
		switch m := r.Next().(type) {
		case *codec10.SASLChallenge:
			r.Write(codec10.AppendSASLFrame(nil, &codec10.SASLResponse{Response: respond(m.Challenge)}))
		case *codec10.SASLOutcome:
			if m.Code != codec10.SASLOK {
				harness.Equal(t, m.Code, codec10.SASLAuth)
				r.ExpectEOF()
				return false
			}
			respond(m.AdditionalData)
			return s.satisfied()
		}
	}
}

func logsIn(t *testing.T, at *harness.Endpoint, mechanism, user, password string) bool {
	t.Helper()
	in := newSASLLogin(t, mechanism, user, password).over091(t, at)
	if newSASLLogin(t, mechanism, user, password).over10(t, at) != in {
		t.Fatalf("%s for %s: only one protocol lets it in; 0-9-1: %v", mechanism, user, in)
	}
	return in
}

func tempFile(t *testing.T, content []byte) string {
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
			n := newTenant(t, b)
			logsIn := func(user, password string) bool { return logsIn(t, n.at, mechanism, user, password) }
			harness.Equal(t, []bool{logsIn("guest", "guest"), logsIn(n.name, n.password), logsIn("nobody", n.password)}, []bool{true, true, false})

			n.do("PUT /users/@", object{"password": "secret of another day", "tags": ""})
			harness.Equal(t, []bool{logsIn(n.name, n.password), logsIn(n.name, "secret of another day")}, []bool{false, true})

			var exported object
			harness.Check(t, json.Unmarshal([]byte(n.do("GET /users/@", nil)), &exported))
			n.do("PUT /users/copy", object{"password_hash": exported["password_hash"], "hashing_algorithm": exported["hashing_algorithm"], "tags": ""})
			n.do("PUT /users/@", object{"password_hash": "kI3GCqW5JLMJa4iX1lo7X4D6XbYqlLgxIs30+P6tENUV2POR", "tags": "management"})
			n.password = "test12"
			harness.Equal(t, []bool{logsIn("copy", "secret of another day"), logsIn(n.name, n.password)}, []bool{true, strings.HasSuffix(mechanism, "PLAIN")})
			harness.Check(t, harness.ErrorOf(n.http("GET /whoami", nil)))
			for _, request := range []string{"GET /definitions", "GET /parameters", "GET /global-parameters"} {
				harness.Equal(t, strings.Contains(n.do(request, nil), auth.Component), false)
			}
			for _, node := range b.Nodes {
				harness.Equal(t, strings.Contains(node.Log(), "secret of"), false)
			}
		})
	}
}

func TestAccessForTheFirstAdministratorAlone(t *testing.T) {
	t.Parallel()
	b := harness.Private(t, "--no-guest", "--admin-user", "root", "--admin-password-file", tempFile(t, []byte("first\n")))
	root := account{t: t, at: b.Consumer, name: "root", password: "first", vhost: "/"}
	harness.Must(root.channel())(t)
	harness.Equal(t, []bool{logsIn(t, b.Publisher, "PLAIN", "guest", "guest"), logsIn(t, b.Publisher, "ANONYMOUS", "", "")}, []bool{false, false})
	harness.WantError(t, harness.ErrorOf(guestAt(t, b.Publisher).http("GET /whoami", nil)), "status 401")

	harness.Must(root.http("PUT /users/root", object{"password": "second", "tags": "administrator"}))(t)
	b.Kill()
	b.Start(t)
	root.password = "second"
	harness.Must(root.session())(t)
}

func TestAccessByCertificate(t *testing.T) {
	t.Parallel()
	key := harness.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "ann"}, IPAddresses: []net.IP{{127, 0, 0, 1}}, NotAfter: time.Now().Add(time.Hour)}
	certificate := harness.Must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))(t)
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: harness.Must(x509.MarshalPKCS8PrivateKey(key))(t)})
	file := tempFile(t, certificatePEM)
	b := harness.Private(t, "--tls-cert-file", file, "--tls-key-file", tempFile(t, keyPEM), "--tls-client-ca-file", file, "--tls-listen", "127.0.0.1:0")
	addr := regexp.MustCompile(`"amqps":"([^"]+)"`).FindStringSubmatch(b.Nodes[0].Log())[1]

	config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: key}}}
	config.RootCAs.AppendCertsFromPEM(certificatePEM)
	logIn := func() (over091, over10 error) {
		ctx := harness.Context(t)
		return harness.ErrorOf(amqp091.DialTLS_ExternalAuth("amqps://"+addr, config.Clone())),
			harness.ErrorOf(amqp10.Dial(ctx, "amqps://"+addr, &amqp10.ConnOptions{TLSConfig: config.Clone(), SASLType: amqp10.SASLTypeExternal("")}))
	}
	refused := func(why string) {
		if over091, over10 := logIn(); over091 == nil || over10 == nil {
			t.Errorf("%s: %v, %v", why, over091, over10)
		}
	}
	refused("without a user")
	admin := guestAt(t, b.Consumer)
	harness.Must(admin.http("PUT /users/CN=ann", object{"password_hash": "", "tags": ""}))(t)
	harness.Must(admin.http("PUT /permissions/%2F/CN=ann", object{"configure": "", "write": "", "read": ""}))(t)
	harness.Check(t, errors.Join(logIn()))
	config.Certificates = nil
	refused("without a certificate")
}
