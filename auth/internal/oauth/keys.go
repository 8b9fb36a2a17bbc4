package oauth

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/MicahParks/keyfunc/v3"
	"github.com/golang-jwt/jwt/v5"
	"github.com/rs/zerolog"
)

const (
	// Keys are read again every refreshEvery, and when a token needs an unknown
	// one, but then at most every refreshGap.
	refreshEvery, refreshGap = time.Minute, time.Second
	fetchTimeout             = 3 * time.Second
	maxKeysSize              = 1 << 20
	// minSecretSize is what RFC 7518 asks of a key for HS256, in bytes.
	minSecretSize = 32
)

var errNoKeys = errors.New("there are no keys yet")

// keys are the issuer's. If they cannot be read again, the last ones hold.
type keys struct {
	load    func() (jwt.Keyfunc, error)
	logger  zerolog.Logger
	current atomic.Pointer[jwt.Keyfunc]

	mu    sync.Mutex
	tried time.Time
}

// openKeys fails for a bad file. A key server may be down when the broker starts.
func openKeys(ctx context.Context, c Config, logger zerolog.Logger) (*keys, error) {
	k := &keys{logger: logger}
	if c.KeyFile != "" {
		k.load = func() (jwt.Keyfunc, error) { return readKeys(c.KeyFile) }
		find, err := k.load()
		if err != nil {
			return nil, err
		}
		k.current.Store(&find)
	} else {
		client, err := keyClient(c)
		if err != nil {
			return nil, err
		}
		k.load = func() (jwt.Keyfunc, error) { return fetchKeys(ctx, client, c.JWKSURL) }
	}
	go func() {
		if k.current.Load() == nil {
			k.refresh()
		}
		for ctx.Err() == nil {
			select {
			case <-time.After(refreshEvery):
				k.refresh()
			case <-ctx.Done():
			}
		}
	}()
	return k, nil
}

func (k *keys) find(token *jwt.Token) (any, error) {
	if find := k.current.Load(); find != nil {
		return (*find)(token)
	}
	return nil, errNoKeys
}

// refresh returns once the keys have been read since the call, or that has failed.
// It waits out refreshGap and does not give up, or bad tokens could keep a new key out.
func (k *keys) refresh() {
	asked := time.Now()
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.tried.After(asked) {
		return
	}
	time.Sleep(refreshGap - time.Since(k.tried))
	if find, err := k.load(); err == nil {
		k.current.Store(&find)
	} else if !errors.Is(err, context.Canceled) {
		k.logger.Warn().Err(err).Msg("cannot read the OAuth keys")
	}
	k.tried = time.Now()
}

func keyClient(c Config) (*http.Client, error) {
	u, err := url.Parse(c.JWKSURL)
	if err != nil || !isSafe(u) {
		return nil, errors.New("oauth-jwks-url must be an https URL, or an http one on loopback")
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true}
	if c.CAFile != "" {
		authorities, err := os.ReadFile(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("oauth-ca-file: %w", err)
		}
		transport.TLSClientConfig = &tls.Config{RootCAs: x509.NewCertPool()}
		if !transport.TLSClientConfig.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, fmt.Errorf("oauth-ca-file %q holds no PEM certificate", c.CAFile)
		}
	}
	return &http.Client{Transport: transport, Timeout: fetchTimeout, CheckRedirect: func(next *http.Request, before []*http.Request) error {
		if next.URL.Scheme != u.Scheme || next.URL.Host != u.Host || len(before) > 3 {
			return errors.New("it redirects to another server, or too often")
		}
		return nil
	}}, nil
}

func isSafe(u *url.URL) bool {
	ip, _ := netip.ParseAddr(u.Hostname()) // a name is not loopback
	return u.Scheme == "https" && u.Host != "" || u.Scheme == "http" && (ip.IsLoopback() || u.Hostname() == "localhost")
}

func fetchKeys(ctx context.Context, client *http.Client, from string) (find jwt.Keyfunc, err error) {
	defer func() {
		if quoting, ok := errors.AsType[*url.Error](err); ok {
			err = quoting.Err // the URL may hold a secret
		}
		if err != nil {
			err = fmt.Errorf("oauth-jwks-url: %w", err)
		}
	}()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, from, nil)
	if err != nil {
		return nil, err
	}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the answer has status %d", response.StatusCode)
	}
	data, err := io.ReadAll(http.MaxBytesReader(nil, response.Body, maxKeysSize))
	if err != nil {
		return nil, err
	}
	return parseJWKs(data, false)
}

func readKeys(path string) (find jwt.Keyfunc, err error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("oauth-key-file: %w", err)
	}
	if json.Valid(data) {
		find, err = parseJWKs(data, true)
	} else {
		find, err = parsePEM(data)
	}
	if err != nil {
		return nil, fmt.Errorf("oauth-key-file %q: %w", path, err)
	}
	return find, nil
}

// parseJWKs passes over keys that are of an unknown type or not for signing.
// A shared secret counts only if it comes from somewhere private.
func parseJWKs(data []byte, private bool) (jwt.Keyfunc, error) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(data, &set) != nil || set.Keys == nil {
		set.Keys = []json.RawMessage{data}
	}
	store, usable := jwkset.NewMemoryStorage(), 0
	for _, raw := range set.Keys {
		key, err := jwkset.NewJWKFromRawJSON(raw, jwkset.JWKMarshalOptions{Private: private}, jwkset.JWKValidateOptions{SkipAll: true})
		secret, shared := key.Key().([]byte)
		if err != nil || key.Marshal().USE == jwkset.UseEnc || shared && (!private || len(secret) < minSecretSize) {
			continue
		}
		if store.KeyWrite(context.Background(), key) == nil {
			usable++
		}
	}
	// An issuer that lists no key has withdrawn them all.
	if usable == 0 && (private || len(set.Keys) > 0) {
		return nil, fmt.Errorf("it holds no JWK that checks signatures (a shared secret needs %d bytes, and a file)", minSecretSize)
	}
	finder, err := keyfunc.New(keyfunc.Options{Storage: store})
	if err != nil {
		return nil, err
	}
	return finder.Keyfunc, nil
}

// parsePEM tries every key on every token, as PEM has no key ids.
func parsePEM(data []byte) (jwt.Keyfunc, error) {
	var set jwt.VerificationKeySet
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		if key, err := x509.ParsePKIXPublicKey(block.Bytes); err == nil {
			set.Keys = append(set.Keys, key)
		} else if key, err := x509.ParsePKCS1PublicKey(block.Bytes); err == nil {
			set.Keys = append(set.Keys, key)
		} else if certificate, err := x509.ParseCertificate(block.Bytes); err == nil {
			set.Keys = append(set.Keys, certificate.PublicKey)
		} else {
			return nil, fmt.Errorf("a PEM block of type %.40q is neither a public key nor a certificate", block.Type)
		}
	}
	if len(set.Keys) == 0 {
		return nil, errors.New("it is neither JSON nor PEM")
	}
	return func(*jwt.Token) (any, error) { return set, nil }, nil
}
