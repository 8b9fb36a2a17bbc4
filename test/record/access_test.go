//go:build record

package record

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"os"
	"path/filepath"
	"time"

	amqp10 "github.com/Azure/go-amqp"
	"github.com/golang-jwt/jwt/v5"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/test/internal/harness"
)

const password = "recorded"

func (r *rig) user(name string) {
	r.t.Helper()
	r.api("PUT users/"+name, fmt.Sprintf(`{"password": %q, "tags": "management"}`, password))
}

func (r *rig) permit(user, configure, write, read string) {
	r.t.Helper()
	r.api("PUT permissions/%2F/"+user, fmt.Sprintf(`{"configure": %q, "write": %q, "read": %q}`, configure, write, read))
}

func (r *rig) dial(user, secret, vhost string) (*amqp091.Connection, error) {
	conn, err := amqp091.DialConfig("amqp://"+r.node.Addr, amqp091.Config{
		SASL: []amqp091.Authentication{&amqp091.PlainAuth{Username: user, Password: secret}}, Vhost: vhost,
	})
	if err == nil {
		r.t.Cleanup(func() { _ = conn.CloseDeadline(time.Now().Add(harness.Timeout)) })
	}
	return conn, err
}

// A login is a 0-9-1 connection with one channel.
type login struct {
	*amqp091.Channel
	conn *amqp091.Connection
}

func (r *rig) login(user, secret, vhost string) login {
	r.t.Helper()
	conn, err := r.dial(user, secret, vhost)
	r.check(err)
	ch, err := conn.Channel()
	r.check(err)
	return login{ch, conn}
}

func (r *rig) loginRefused(user, vhost string) {
	r.t.Helper()
	if _, err := r.dial(user, password, vhost); err == nil {
		r.t.Errorf("%s was let into %s", user, vhost)
	}
}

// denied requires that an operation has closed its channel.
func (r *rig) denied(l login, err error) {
	r.t.Helper()
	if err == nil {
		harness.Eventually(r.t, "a refusal", l.IsClosed)
	}
}

func access(r *rig) {
	tokens(r)
	permissions(r)
	limits(r)
	virtualHosts(r)
}

func tokens(r *rig) {
	key, keyFile := bytes.Repeat([]byte("k"), 32), filepath.Join(r.t.TempDir(), "key.json")
	r.check(os.WriteFile(keyFile, fmt.Appendf(nil, `{"kty": "oct", "alg": "HS256", "k": %q}`, base64.RawURLEncoding.EncodeToString(key)), 0o600))
	r.node.SetFlag("--oauth-key-file", keyFile)
	r.node.SetFlag("--oauth-audience", "mq")
	r.restart()
	token := func(life time.Duration, scope string) string {
		claims := jwt.MapClaims{"sub": "bearer", "aud": "mq", "exp": time.Now().Add(life).Unix(), "scope": scope}
		signed, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(key)
		r.check(err)
		return signed
	}
	r.bound("scoped", "amq.topic", "#", nil)
	r.put("scoped", nil)

	const scope = "mq.read:*/scop* mq.write:%2F/amq.topic/é.*"
	brief, renewed := r.login("", token(2*time.Second, scope), "/"), r.login("", token(2*time.Second, scope), "/")
	r.check(subscribe(brief.Channel, "scoped", nil))
	r.check(renewed.conn.UpdateSecret(token(time.Hour, scope), "renewal"))
	r.check(renewed.Publish("amq.topic", "é.x", false, false, publishing{}))
	r.check(subscribe(renewed.Channel, "scoped", nil))
	r.node.Dial10(r.t, &amqp10.ConnOptions{SASLType: amqp10.SASLTypePlain("", token(time.Hour, scope))})
	r.step("logins by token")
	outside := r.login("", token(time.Hour, scope), "/")
	r.denied(outside, outside.Publish("amq.topic", "É.x", false, false, publishing{}))
	r.step("a publish outside the token's scope")
	r.denied(brief, nil)
	r.step("a token expires")
	r.denied(renewed, renewed.conn.UpdateSecret(token(time.Hour, "mq.write:*/*"), "renewal"))
	r.step("a renewal takes a consumer's right away")
}

func permissions(r *rig) {
	r.user("ann")
	r.loginRefused("ann", "/")
	r.permit("ann", "^ann", `^(ann|amq\.topic)`, `^(?!ann\.secret)(ann|amq\.topic)`)
	r.api("PUT topic-permissions/%2F/ann", `{"exchange": "amq.topic", "write": "^{username}\\.", "read": "^{vhost}"}`)
	r.api("PUT users/ann", `{"keep_password": true, "tags": "monitoring,policymaker"}`)
	ann := r.login("ann", password, "/")
	r.check(declare(ann.Channel, "ann.q", nil))
	r.check(declare(ann.Channel, "ann.secret", nil))
	r.check(ann.QueueBind("ann.q", "/.#", "amq.topic", false, nil))
	r.check(ann.Publish("amq.topic", "ann.news", false, false, publishing{}))
	r.check(subscribe(ann.Channel, "ann.q", nil))
	r.step("a user works within permissions")
	for name, operation := range map[string]func(login) error{
		"declare":         func(l login) error { return declare(l.Channel, "other", nil) },
		"dead-letter":     func(l login) error { return declare(l.Channel, "ann.d", table{"x-dead-letter-exchange": "amq.direct"}) },
		"consume":         func(l login) error { return subscribe(l.Channel, "ann.secret", nil) },
		"bind":            func(l login) error { return l.QueueBind("ann.q", "k", "amq.direct", false, nil) },
		"bind a topic":    func(l login) error { return l.QueueBind("ann.q", "k", "amq.topic", false, nil) },
		"publish":         func(l login) error { return l.Publish("", "ann.q", false, false, publishing{}) },
		"publish a topic": func(l login) error { return l.Publish("amq.topic", "bob.news", false, false, publishing{}) },
		"copy to a topic": func(l login) error {
			return l.Publish("amq.topic", "ann.news", false, false, publishing{Headers: table{"BCC": []any{"bob.news"}}})
		},
		"declare exchanges": func(l login) error { return l.ExchangeDeclare("other", "direct", true, false, false, false, nil) },
	} {
		l := r.login("ann", password, "/")
		r.denied(l, operation(l))
		r.step("the user may not %s", name)
	}
	r.api("DELETE topic-permissions/%2F/ann", "")
	r.permit("ann", "", "", "")
	r.denied(ann, nil)
	r.step("a consumer loses its permission")
	r.api("DELETE permissions/%2F/ann", "")
	r.step("a user loses the virtual host")
	r.permit("ann", ".*", ".*", ".*")
	ann = r.login("ann", password, "/")
	r.api("DELETE users/ann", "")
	r.denied(ann, nil)
	r.apiRefused("DELETE users/ann", "")
	r.apiRefused("PUT permissions/%2F/ann", `{"configure": "", "write": "", "read": ""}`)
	r.step("a user is deleted")
}

func limits(r *rig) {
	r.user("bob")
	r.permit("bob", ".*", ".*", ".*")
	r.api("PUT user-limits/bob/max-connections", `{"value": 1}`)
	r.api("PUT user-limits/bob/max-channels", `{"value": 1}`)
	bob := r.login("bob", password, "/")
	r.loginRefused("bob", "/")
	r.step("a user's limit on connections")
	ch, err := bob.conn.Channel()
	r.denied(login{Channel: ch}, err)
	r.step("a user's limit on channels")
	r.api("DELETE user-limits/bob/max-connections", "")
	r.api("DELETE user-limits/bob/max-channels", "")
	bob = r.login("bob", password, "/")
	r.api("DELETE connections/username/bob", "")
	r.denied(bob, nil)
	r.step("a user is evicted")
}

func virtualHosts(r *rig) {
	r.api("PUT vhosts/shop", `{"description": "a shop", "tags": "eu,test", "default_queue_type": "quorum", "amqp091_logins": "warn"}`)
	r.api("PUT permissions/shop/bob", `{"configure": ".*", "write": ".*", "read": ".*"}`)
	r.api("PUT vhost-limits/shop/max-queues", `{"value": 1}`)
	r.api("PUT vhost-limits/shop/max-connections", `{"value": 1}`)
	bob := r.login("bob", password, "shop")
	r.check(declare(bob.Channel, "one", nil))
	r.check(bob.Publish("", "one", false, false, publishing{}))
	r.denied(bob, declare(bob.Channel, "two", nil))
	r.loginRefused("bob", "shop")
	r.step("a virtual host's defaults and limits")
	r.api("DELETE vhost-limits/shop/max-connections", "")
	r.api("PUT vhosts/shop", `{"amqp091_logins": "refuse"}`)
	r.loginRefused("bob", "shop")
	r.node.Dial10(r.t, &amqp10.ConnOptions{HostName: "vhost:shop", SASLType: amqp10.SASLTypePlain("bob", password)})
	r.step("a virtual host is closed to 0-9-1")
	r.api("PUT topic-permissions/shop/bob", `{"exchange": "amq.topic", "write": "", "read": ""}`)
	r.api("DELETE vhosts/shop", "")
	r.loginRefused("bob", "shop")
	r.apiRefused("DELETE vhosts/shop", "")
	r.step("a virtual host is deleted")
}
