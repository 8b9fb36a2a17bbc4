// Package httpapi calls a broker's HTTP API, for the command line. A refusal is an
// *api.Error, and no error shows a password. This package is not an API.
package httpapi

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"syscall"
	"time"

	"github.com/tandemq/tandemq/management/api"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

const (
	// maxSilence bounds each wait for the broker, and not a whole download.
	maxSilence      = time.Minute
	maxRefusalBytes = 16 << 20
)

// A Client calls one node.
type Client struct {
	// User is the URL's login, if it has one.
	User *url.Userinfo
	// Advice ends the error that says that nothing is listening.
	Advice string

	root, host string
	http       http.Client
}

// New takes the URL of an HTTP port. With caFile, it trusts only the authorities in that.
func New(rawURL, caFile string) (*Client, error) {
	u, err := url.Parse(rawURL)
	if err != nil || u.Host == "" || u.RawQuery != "" || u.Fragment != "" || strings.Contains(u.Path, "@") {
		return nil, errors.New("the URL is not like http://USER:PASSWORD@HOST:PORT; a password's / ? # and % must be percent-encoded")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	if caFile != "" {
		if transport.TLSClientConfig, err = cmdline.Trust(caFile); err != nil {
			return nil, err
		}
		if u.Scheme != "https" {
			return nil, errors.New("--ca-file needs an https:// URL")
		}
	}
	c := &Client{User: u.User, host: u.Host}
	c.root = u.Scheme + "://" + u.Host + strings.TrimSuffix(strings.TrimRight(u.EscapedPath(), "/"), "/api") + "/api/"
	// A redirect would turn a change into a GET, which succeeds.
	c.http = http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	return c, nil
}

// A Request has an escaped path below /api/, with its query.
type Request struct {
	Method, Path string
	// Body is sent as it is if it is a []byte, and otherwise as JSON.
	Body any
	// Reason is told to the clients whose connections are closed.
	Reason string
}

// Open returns the body of a successful answer.
func (c *Client) Open(ctx context.Context, r Request) (_ io.ReadCloser, err error) {
	payload, raw := r.Body.([]byte)
	if !raw && r.Body != nil {
		if payload, err = json.Marshal(r.Body); err != nil {
			return nil, err
		}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	silence := time.AfterFunc(maxSilence, func() { cancel(fmt.Errorf("it has been silent for %v", maxSilence)) })
	defer silence.Stop()
	request, err := http.NewRequestWithContext(ctx, r.Method, c.root+r.Path, bytes.NewReader(payload))
	if err != nil {
		return nil, err
	}
	password, _ := c.User.Password()
	request.SetBasicAuth(c.User.Username(), password)
	request.Header.Set("Content-Type", "application/json")
	if r.Reason != "" {
		request.Header.Set("X-Reason", r.Reason)
	}
	response, err := c.http.Do(request)
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return nil, fmt.Errorf("no broker's HTTP port is at %s%s", c.host, c.Advice)
	case err != nil:
		return nil, fmt.Errorf("no answer from the HTTP port at %s: %w", c.host, errors.Unwrap(err))
	}
	body := &answer{response.Body, c.host, silence}
	if response.StatusCode/100 == 2 {
		return body, nil
	}
	defer response.Body.Close()
	refusal := &api.Error{Status: response.StatusCode}
	if json.NewDecoder(io.LimitReader(body, maxRefusalBytes)).Decode(refusal) != nil || refusal.Reason == "" {
		refusal.Reason = c.host + " answered " + response.Status
	}
	return nil, refusal
}

type answer struct {
	io.ReadCloser
	host    string
	silence *time.Timer
}

func (a *answer) Read(p []byte) (int, error) {
	a.silence.Reset(maxSilence)
	defer a.silence.Stop()
	n, err := a.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the answer from %s broke off: %w", a.host, err)
	}
	return n, err
}
