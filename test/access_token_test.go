package test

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

// An accessIssuer signs tokens for one broker.
type accessIssuer struct {
	broker *harness.Broker
	key    ed25519.PrivateKey
}

func newAccessIssuer(t *testing.T) accessIssuer {
	public, private, err := ed25519.GenerateKey(nil)
	harness.Check(t, err)
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"k","x":%q}]}`, base64.RawURLEncoding.EncodeToString(public))
	}))
	t.Cleanup(keys.Close)
	return accessIssuer{harness.Private(t, "--oauth-jwks-url", keys.URL, "--oauth-audience", "mq"), private}
}

// login returns ann in n's virtual host, for which @ stands in scopes.
func (i accessIssuer) login(n accessTenant, life time.Duration, scopes string) accessUser {
	u := n.accessUser
	u.name, u.password = "", i.sign(n.t, jwt.MapClaims{
		"sub": "ann", "aud": "mq", "exp": time.Now().Add(life).Unix(), "scope": strings.ReplaceAll(scopes, "@", n.vhost),
	})
	return u
}

func (i accessIssuer) sign(t *testing.T, claims jwt.MapClaims) string {
	token := jwt.NewWithClaims(jwt.SigningMethodEdDSA, claims)
	token.Header["kid"] = "k"
	return accessMust(token.SignedString(i.key))(t)
}

func TestAccessByToken(t *testing.T) {
	t.Parallel()
	issuer := newAccessIssuer(t)
	for name, test := range map[string]func(*testing.T, accessIssuer, accessTenant){
		"scopes": accessTokenScopes, "expiry": accessTokenExpiry, "renewal": accessTokenRenewal,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			n := newAccessTenant(t, issuer.broker)
			n.furnish()
			test(t, issuer, n)
			for _, node := range issuer.broker.Nodes {
				equal10(t, strings.Contains(node.Log(), "eyJ"), false)
			}
		})
	}
}

func accessTokenScopes(t *testing.T, issuer accessIssuer, n accessTenant) {
	for _, way := range accessMessageOperations()[1].ways() { // a publish to x with the key k
		harness.Check(t, way.run(issuer.login(n, time.Hour, "mq.tag:management mq.write:@/x/k")))
		for _, scopes := range []string{"mq.write:@/x/j", "mq.write:@/y", "mq.read:*/* mq.configure:*/*", "mq.write:other/*", "other.write:*/*"} {
			if way.run(issuer.login(n, time.Hour, "mq.tag:management "+scopes)) == nil {
				t.Errorf("%s may publish", scopes)
			}
		}
	}
	accessWant(t, accessErr(issuer.login(n, time.Hour, "mq.read:*/*").http("GET /queues", nil)), "status 40")
	accessWant(t, accessErr(issuer.login(n, -time.Second, "mq.tag:management").http("GET /queues", nil)), "status 401", "expired")
	n.password = issuer.sign(t, jwt.MapClaims{"sub": "ann", "aud": "other", "exp": time.Now().Add(time.Hour).Unix(), "scope": "mq.read:*/*"})
	equal10(t, accessLogsIn(t, n.at, "PLAIN", "", n.password), false)
}

func accessTokenExpiry(t *testing.T, issuer accessIssuer, n accessTenant) {
	short, long := issuer.login(n, 4*time.Second, "mq.read:@/*"), issuer.login(n, time.Hour, "mq.read:@/*")
	conn, session := accessMust(short.dial091())(t), accessMust(short.session())(t)
	harness.Check(t, conn.UpdateSecret(long.password, "renewal"))
	harness.Check(t, accessManage(t, session, "PUT /auth/tokens", []byte(long.password)))
	for _, end := range accessOpen(short) {
		accessWant(t, end(), "credential expired")
	}
	harness.Consume(t, accessMust(conn.Channel())(t), "q")
	harness.Check(t, accessReceiving("/queues/q", nil)(t, session))
}

func accessTokenRenewal(t *testing.T, issuer accessIssuer, n accessTenant) {
	reader, writer := issuer.login(n, time.Hour, "mq.read:@/q"), issuer.login(n, time.Hour, "mq.write:@/*")
	for says, secret := range map[string]string{
		"not a JWT":      "password",
		"expired":        issuer.login(n, -time.Second, "mq.read:@/q").password,
		"no scope":       issuer.login(n, time.Hour, "mq.read:other/q").password,
		"another user's": issuer.sign(t, jwt.MapClaims{"sub": "bob", "aud": "mq", "exp": time.Now().Add(time.Hour).Unix(), "scope": "mq.read:*/*"}),
	} {
		accessWant(t, accessMust(reader.dial091())(t).UpdateSecret(secret, ""), "(530)", says)
		accessWant(t, accessManage(t, accessMust(reader.session())(t), "PUT /auth/tokens", []byte(secret)), "status 401", says)
	}

	conn, session := accessMust(reader.dial091())(t), accessMust(reader.session())(t)
	ch := accessMust(conn.Channel())(t)
	closed := ch.NotifyClose(make(chan *amqp091.Error, 1))
	harness.Consume(t, ch, "q")
	harness.Check(t, conn.UpdateSecret(writer.password, ""))
	harness.Check(t, accessManage(t, session, "PUT /auth/tokens", []byte(writer.password)))
	accessWant(t, harness.Next(t, closed), "read access")
	harness.Check(t, accessPublish(accessMust(conn.Channel())(t), "x", "k", amqp091.Publishing{UserId: "ann"}))
	harness.Check(t, accessSend(t, session, "/exchanges/x/k", &amqp10.Message{}))

	// A token gives a login by password nothing.
	n.permitOnly()
	conn = accessMust(n.dial091())(t)
	harness.Check(t, conn.UpdateSecret(writer.password, ""))
	accessWant(t, accessPublish(accessMust(conn.Channel())(t), "x", "k", amqp091.Publishing{}), "refused")
}
