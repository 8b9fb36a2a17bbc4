package access

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/golang-jwt/jwt/v5"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

// A tokenIssuer signs tokens for one broker.
type tokenIssuer struct {
	broker *harness.Broker
	key    ed25519.PrivateKey
}

func newIssuer(t *testing.T) tokenIssuer {
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"k","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public))
	}))
	t.Cleanup(keys.Close)
	return tokenIssuer{harness.Private(t, "--oauth-jwks-url", keys.URL, "--oauth-audience", "mq"), private}
}

// login returns ann in n's virtual host, for which @ stands in scopes.
func (i tokenIssuer) login(n tenant, life time.Duration, scopes string) account {
	u := n.account
	u.name, u.password = "", i.sign(n.t, jwt.MapClaims{
		"sub": "ann", "aud": "mq", "exp": time.Now().Add(life).Unix(), "scope": strings.ReplaceAll(scopes, "@", n.vhost),
	})
	return u
}

func (i tokenIssuer) sign(t *testing.T, claims jwt.MapClaims) string {
	token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims)
	token.Header["kid"] = "k"
	return harness.Must(token.SignedString(i.key))(t)
}

func TestAccessByToken(t *testing.T) {
	t.Parallel()
	issuer := newIssuer(t)
	for name, test := range map[string]func(*testing.T, tokenIssuer, tenant){
		"scopes": testTokenScopes, "expiry": testTokenExpiry, "renewal": testTokenRenewal,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newTenant(t, issuer.broker)
			n.furnish()
			test(t, issuer, n)
			for _, node := range issuer.broker.Nodes {
				harness.Equal(t, strings.Contains(node.Log(), "eyJ"), false)
			}
		})
	}
}

func testTokenScopes(t *testing.T, issuer tokenIssuer, n tenant) {
	for _, way := range messageOperations()[1].ways() { // a publish to x with the key k
		harness.Check(t, way.run(issuer.login(n, time.Hour, "mq.tag:management mq.write:@/x/k")))
		for _, scopes := range []string{"mq.write:@/x/j", "mq.write:@/y", "mq.read:*/* mq.configure:*/*", "mq.write:other/*", "other.write:*/*"} {
			if way.run(issuer.login(n, time.Hour, "mq.tag:management "+scopes)) == nil {
				t.Errorf("%s may publish", scopes)
			}
		}
	}
	harness.WantError(t, harness.ErrorOf(issuer.login(n, time.Hour, "mq.read:*/*").http("GET /queues", nil)), "status 40")
	harness.WantError(t, harness.ErrorOf(issuer.login(n, -time.Second, "mq.tag:management").http("GET /queues", nil)), "status 401", "expired")
	n.password = issuer.sign(t, jwt.MapClaims{"sub": "ann", "aud": "other", "exp": time.Now().Add(time.Hour).Unix(), "scope": "mq.read:*/*"})
	harness.Equal(t, logsIn(t, n.at, "PLAIN", "", n.password), false)
}

func testTokenExpiry(t *testing.T, issuer tokenIssuer, n tenant) {
	short, long := issuer.login(n, 4*time.Second, "mq.read:@/*"), issuer.login(n, time.Hour, "mq.read:@/*")
	conn, session := harness.Must(short.dial091())(t), harness.Must(short.session())(t)
	harness.Check(t, conn.UpdateSecret(long.password, "renewal"))
	harness.Check(t, tryManage(t, session, "PUT /auth/tokens", []byte(long.password)))
	for _, end := range openEverything(short) {
		harness.WantError(t, end(), "credential expired")
	}
	harness.Consume(t, harness.Must(conn.Channel())(t), "q")
	harness.Check(t, receiving("/queues/q", nil)(t, session))
}

func testTokenRenewal(t *testing.T, issuer tokenIssuer, n tenant) {
	reader, writer := issuer.login(n, time.Hour, "mq.read:@/q"), issuer.login(n, time.Hour, "mq.write:@/*")
	for says, secret := range map[string]string{
		"not a JWT":      "password",
		"expired":        issuer.login(n, -time.Second, "mq.read:@/q").password,
		"no scope":       issuer.login(n, time.Hour, "mq.read:other/q").password,
		"another user's": issuer.sign(t, jwt.MapClaims{"sub": "bob", "aud": "mq", "exp": time.Now().Add(time.Hour).Unix(), "scope": "mq.read:*/*"}),
	} {
		harness.WantError(t, harness.Must(reader.dial091())(t).UpdateSecret(secret, ""), "(530)", says)
		harness.WantError(t, tryManage(t, harness.Must(reader.session())(t), "PUT /auth/tokens", []byte(secret)), "status 401", says)
	}

	conn, session := harness.Must(reader.dial091())(t), harness.Must(reader.session())(t)
	ch := harness.Must(conn.Channel())(t)
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	harness.Consume(t, ch, "q")
	harness.Check(t, conn.UpdateSecret(writer.password, ""))
	harness.Check(t, tryManage(t, session, "PUT /auth/tokens", []byte(writer.password)))
	harness.WantError(t, harness.Next(t, closed), "read access")
	harness.Check(t, tryPublish(harness.Must(conn.Channel())(t), "x", "k", amqp091.Publishing{UserId: "ann"}))
	harness.Check(t, trySend(t, session, "/exchanges/x/k", &amqp10.Message{}))

	// A token gives a login by password nothing.
	n.permitOnly()
	conn = harness.Must(n.dial091())(t)
	harness.Check(t, conn.UpdateSecret(writer.password, ""))
	harness.WantError(t, tryPublish(harness.Must(conn.Channel())(t), "x", "k", amqp091.Publishing{}), "refused")
}
