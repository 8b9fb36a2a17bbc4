package oauth

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/core/access"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newKey() *ecdsa.PrivateKey { return must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)) }

func publicPEM(key any) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(key))})
}

func jwk(id string, key any) string {
	options := jwkset.JWKOptions{Metadata: jwkset.JWKMetadataOptions{KID: id}, Marshal: jwkset.JWKMarshalOptions{Private: true}}
	return string(must(json.Marshal(must(jwkset.NewJWKFromKey(key, options)).Marshal())))
}

func file(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "keys")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// sign makes a good token, and then changes its claims. A nil one is removed.
func sign(method jwt.SigningMethod, id string, key any, changes jwt.MapClaims) string {
	claims := jwt.MapClaims{"sub": "ann", "aud": []string{"other", "mq"}, "iss": "us", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(method, claims)
	token.Header["kid"] = id
	return must(token.SignedString(key))
}

// verdict spares the test the gap between two readings of the keys.
func verdict(v *Verifier, token string) string {
	v.keys.mu.Lock()
	v.keys.tried = time.Time{}
	v.keys.mu.Unlock()
	_, err := v.Verify(token)
	return fmt.Sprint(err)
}

func TestBadTokens(t *testing.T) {
	key, es := newKey(), jwt.SigningMethodES256
	v := must(New(t.Context(), Config{KeyFile: file(t, publicPEM(&key.PublicKey)), Audience: "mq", Issuer: "us"}, zerolog.Nop()))
	for token, says := range map[string]string{
		sign(es, "", key, nil): "<nil>",
		sign(es, "", key, jwt.MapClaims{"nbf": time.Now().Unix() + 2}):         "<nil>",
		sign(es, "", key, jwt.MapClaims{"nbf": time.Now().Unix() + 3600}):      "not valid yet",
		sign(es, "", key, jwt.MapClaims{"exp": time.Now().Unix() - 1}):         "expired",
		sign(es, "", key, jwt.MapClaims{"exp": nil}):                           "lacks",
		sign(es, "", key, jwt.MapClaims{"aud": nil}):                           "lacks",
		sign(es, "", key, jwt.MapClaims{"aud": "mq2"}):                         "oauth-audience",
		sign(es, "", key, jwt.MapClaims{"iss": "them"}):                        "oauth-issuer",
		sign(es, "", key, jwt.MapClaims{"sub": nil}):                           "no user",
		sign(es, "", key, jwt.MapClaims{"pad": strings.Repeat("x", maxToken)}): "the limit",
		sign(es, "", newKey(), nil):                                            "not signed",
		sign(jwt.SigningMethodNone, "", jwt.UnsafeAllowNoneSignatureType, nil): "not signed",
		sign(jwt.SigningMethodHS256, "", publicPEM(&key.PublicKey), nil):       "not signed",
		"ey.not.jwt": "not a JWT",
	} {
		if got := verdict(v, token); !strings.Contains(got, says) || !IsToken(token) {
			t.Errorf("%.200s: got %q, want %q", token, got, says)
		}
	}
}

func TestClaims(t *testing.T) {
	secret := []byte(rand.Text() + rand.Text())
	v := must(New(t.Context(), Config{
		KeyFile: file(t, []byte(jwk("k", secret))), Audience: "mq", ScopePrefix: new("api://"),
		ScopeClaims: []string{"realm.roles", "https://shop.test/roles"}, UserClaims: []string{"missing", "name"},
	}, zerolog.Nop()))
	g := must(v.Verify(sign(jwt.SigningMethodHS256, "k", secret, jwt.MapClaims{
		"name": "Ann", "scope": "openid api://tag:c mq.tag:x tag:y",
		"realm": map[string]any{"roles": []any{"api://tag:a", 7}}, "https://shop.test/roles": "api://tag:b",
	})))
	if g.User != "Ann" || !slices.Equal(g.Tags, []string{"a", "b", "c"}) {
		t.Errorf("got %+v", g)
	}
}

func TestScopes(t *testing.T) {
	for _, c := range []struct {
		scope, vhost, name, key string
		allowed                 bool
	}{
		{"write:*/*", "/", "a\nb", "k", true},
		{"read:*/*", "/", "x", "k", false},
		{"write:%2F/x", "/", "x", "k", true},
		{"write:%2F/x", "/a", "x", "k", false},
		{"write:%2F/x", "/", "xx", "k", false},
		{"write:v*/a.b*", "v1", "a.bc", "k", true},
		{"write:v*/a.b*", "v1", "axbc", "k", false},
		{"write:*/a%2A", "/", "a*", "k", true},
		{"write:*/a%2A", "/", "ab", "k", false},
		{"write:*/x/eu.*", "/", "x", "eu.fr", true},
		{"write:*/x/eu.*", "/", "x", "us.ny", false},
		{"write:*/x/", "/", "x", "k", false},
		{"write:*/{vhost}-*/{sub}", "v", "v-1", "a*", true},
		{"write:*/{vhost}-*/{sub}", "v", "v-1", "ab", false},
		{"write:*/{missing}*", "/", "x", "k", false},
		{"write:*/x/{missing}", "/", "x", "k", false},
		{"write:*/x/%zz", "/", "x", "k", false},
		{"write:*", "/", "x", "k", false},
		{"write:*/*/*/*", "/", "x", "k", false},
	} {
		g := Grant{claims: map[string]any{"sub": "a*"}}
		g.add(c.scope)
		if got := access.OfToken(g.Scopes(c.vhost)).AllowsKey(access.Write, c.name, c.key); got != c.allowed {
			t.Errorf("%+v", c)
		}
	}
}

func TestKeyServer(t *testing.T) {
	var served atomic.Value
	served.Store("down")
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, served.Load()) }))
	defer server.Close()
	authority := file(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}))
	v := must(New(t.Context(), Config{JWKSURL: server.URL, CAFile: authority, Audience: "mq"}, zerolog.Nop()))
	old, next, secret := must(rsa.GenerateKey(rand.Reader, 2048)), newKey(), []byte(rand.Text()+rand.Text())
	oldToken, nextToken := sign(jwt.SigningMethodRS256, "old", old, nil), sign(jwt.SigningMethodES256, "next", next, nil)
	set := func(keys ...string) string { return `{"keys":[` + strings.Join(keys, ",") + `]}` }

	for i, c := range []struct{ serves, token, says string }{
		{"down", oldToken, "could not fetch"},
		{set(`{"kty":"new"}`, jwk("old", &old.PublicKey)), oldToken, "<nil>"},
		{"down", nextToken, "not signed"},
		{"down", oldToken, "<nil>"},
		{set(jwk("next", &next.PublicKey)) + strings.Repeat(" ", maxKeysSize), nextToken, "not signed"},
		{set(jwk("next", &next.PublicKey), jwk("shared", secret)), nextToken, "<nil>"},
		{set(jwk("next", &next.PublicKey), jwk("shared", secret)), sign(jwt.SigningMethodHS256, "shared", secret, nil), "not signed"},
		{set(), oldToken, "not signed"},
		{set(), nextToken, "not signed"},
	} {
		served.Store(c.serves)
		if !strings.Contains(verdict(v, c.token), c.says) {
			t.Errorf("step %d: got %s, want %s", i, verdict(v, c.token), c.says)
		}
	}
	served.Store(set(jwk("next", &next.PublicKey)))
	wary := must(New(t.Context(), Config{JWKSURL: server.URL, Audience: "mq"}, zerolog.Nop()))
	if got := verdict(wary, nextToken); !strings.Contains(got, "could not fetch") {
		t.Errorf("with a server that is not trusted: %s", got)
	}
}

func TestOnlyLoopbackMayBePlainHTTP(t *testing.T) {
	for url, safe := range map[string]bool{
		"https://keys.test/": true, "http://127.0.0.1:1/": true, "http://[::1]/": true, "http://localhost/": true,
		"http://keys.test/": false, "http://127.0.0.1.keys.test/": false, "file:///keys": false, "https:": false, "%": false,
	} {
		if _, err := keyClient(Config{JWKSURL: url}); (err == nil) != safe { // it fetches nothing
			t.Errorf("%s: %v", url, err)
		}
	}
}

func TestBadConfigs(t *testing.T) {
	private := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(newKey()))})
	for says, c := range map[string]Config{
		"oauth-audience": {KeyFile: "keys"},
		"either":         {Issuer: "us"},
		"oauth-ca-file":  {KeyFile: "keys", Audience: "mq", CAFile: "ca"},
		"oauth-key-file": {KeyFile: t.TempDir(), Audience: "mq"},
		"PRIVATE KEY":    {KeyFile: file(t, private), Audience: "mq"},
		"32 bytes":       {KeyFile: file(t, []byte(jwk("k", []byte("short")))), Audience: "mq"},
		"neither JSON":   {KeyFile: file(t, []byte("text")), Audience: "mq"},
	} {
		if _, err := New(t.Context(), c, zerolog.Nop()); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want %q", err, says)
		}
	}
}
