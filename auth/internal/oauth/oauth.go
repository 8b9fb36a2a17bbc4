// Package oauth checks OAuth 2 access tokens that are JWTs, and reads RabbitMQ's
// scopes from them. Its errors never quote a token. This package is not an API.
package oauth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"
)

const (
	maxToken = 64 << 10
	// clockSkew is how far the issuer's clock may be ahead. It adds nothing to a token's life.
	clockSkew = 5 * time.Second
)

// Config says which tokens are trusted.
type Config struct {
	// JWKSURL serves the issuer's keys. CAFile, if it is set, replaces the system's authorities for it.
	JWKSURL, CAFile string
	// KeyFile holds the keys instead: PEM public keys or certificates, a JWK, or a JWK set.
	KeyFile string
	// Audience must be in a token's aud. Issuer, if it is set, must be its iss.
	Audience, Issuer string
	// ScopePrefix begins the scopes that count. The default is Audience and a dot.
	ScopePrefix *string
	// ScopeClaims hold scopes, as the claim scope does. A dot leads into an object.
	ScopeClaims []string
	// UserClaims are tried for the user's name, before sub and client_id.
	UserClaims []string
}

// A Verifier checks tokens. It is safe for concurrent use.
type Verifier struct {
	keys                    *keys
	parser                  *jwt.Parser
	prefix                  string
	scopeClaims, userClaims []string
}

// New returns nil for the zero Config. The Verifier keeps its keys fresh until ctx ends.
func New(ctx context.Context, c Config, logger zerolog.Logger) (*Verifier, error) {
	switch {
	case reflect.ValueOf(c).IsZero():
		return nil, nil
	case (c.JWKSURL == "") == (c.KeyFile == ""):
		return nil, errors.New("OAuth needs either oauth-jwks-url or oauth-key-file, and not both")
	case c.Audience == "":
		return nil, errors.New("OAuth needs oauth-audience")
	case c.CAFile != "" && c.JWKSURL == "":
		return nil, errors.New("oauth-ca-file is for oauth-jwks-url, which is not set")
	}
	keys, err := openKeys(ctx, c, logger)
	if err != nil {
		return nil, err
	}
	options := []jwt.ParserOption{jwt.WithAudience(c.Audience), jwt.WithExpirationRequired(), jwt.WithLeeway(clockSkew)}
	if c.Issuer != "" {
		options = append(options, jwt.WithIssuer(c.Issuer))
	}
	return &Verifier{
		keys:        keys,
		parser:      jwt.NewParser(options...),
		prefix:      *cmp.Or(c.ScopePrefix, new(c.Audience+".")),
		scopeClaims: slices.Concat(c.ScopeClaims, []string{"scope"}),
		userClaims:  slices.Concat(c.UserClaims, []string{"sub", "client_id"}),
	}, nil
}

// IsToken reports whether a password has the shape of a JWT: three parts, the first a JSON object.
func IsToken(password string) bool {
	return (strings.HasPrefix(password, "ey") || strings.HasPrefix(password, "ew")) && strings.Count(password, ".") == 2
}

// Verify returns what a token grants. If no known key has signed it, it looks for new keys first.
func (v *Verifier) Verify(text string) (*Grant, error) {
	if len(text) > maxToken {
		return nil, fmt.Errorf("the token is %d bytes, and the limit is %d", len(text), maxToken)
	}
	claims := jwt.MapClaims{}
	_, err := v.parser.ParseWithClaims(text, claims, v.keys.find)
	if errors.Is(err, jwt.ErrTokenUnverifiable) || errors.Is(err, jwt.ErrTokenSignatureInvalid) {
		v.keys.refresh()
		_, err = v.parser.ParseWithClaims(text, claims, v.keys.find)
	}
	if err != nil {
		return nil, explain(err)
	}
	expires, err := claims.GetExpirationTime()
	if err != nil || !time.Now().Before(expires.Time) {
		return nil, explain(jwt.ErrTokenExpired)
	}
	g := &Grant{Expires: expires.Time, claims: claims}
	for _, name := range v.userClaims {
		user, _ := claim(claims, name).(string)
		g.User = cmp.Or(g.User, user)
	}
	if g.User == "" {
		return nil, fmt.Errorf("the token names no user in %s", strings.Join(v.userClaims, ", "))
	}
	for _, name := range v.scopeClaims {
		for _, scope := range words(claim(claims, name)) {
			if scope, ours := strings.CutPrefix(scope, v.prefix); ours {
				g.add(scope)
			}
		}
	}
	return g, nil
}

// explain replaces the library's errors, which may quote the token.
func explain(err error) error {
	for _, known := range []struct {
		cause error
		text  string
	}{
		{errNoKeys, "the token cannot be checked, as the broker could not fetch the keys at oauth-jwks-url"},
		{jwt.ErrTokenMalformed, "the token is not a JWT"},
		{jwt.ErrTokenExpired, "the token has expired"},
		{jwt.ErrTokenNotValidYet, "the token is not valid yet"},
		{jwt.ErrTokenInvalidAudience, "the token's aud does not have oauth-audience"},
		{jwt.ErrTokenInvalidIssuer, "the token's iss is not oauth-issuer"},
		{jwt.ErrTokenInvalidClaims, "the token lacks a proper exp, aud or iss"},
	} {
		if errors.Is(err, known.cause) {
			return errors.New(known.text)
		}
	}
	return errors.New("the token is not signed by a trusted key")
}

// claim prefers a claim whose own name has dots, such as a URL, to a nested one.
func claim(claims map[string]any, name string) any {
	if value, ok := claims[name]; ok {
		return value
	}
	for key, value := range claims {
		if rest, ok := strings.CutPrefix(name, key+"."); ok {
			if object, ok := value.(map[string]any); ok {
				return claim(object, rest)
			}
		}
	}
	return nil
}

func words(value any) (list []string) {
	switch value := value.(type) {
	case string:
		return strings.Fields(value)
	case []any:
		for _, item := range value {
			if word, ok := item.(string); ok {
				list = append(list, word)
			}
		}
	}
	return list
}
