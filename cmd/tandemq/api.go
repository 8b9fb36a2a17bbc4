package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/tandemq/tandemq/auth"
)

const (
	apiTimeout     = 40 * time.Second
	maxAnswerBytes = 16 << 20
)

func apiFlags(own ...cli.Flag) []cli.Flag {
	return append([]cli.Flag{
		&cli.StringFlag{Name: "url", Value: "http://guest:guest@" + defaultHTTPListen, EnvVars: []string{"TANDEMQ_HTTP_URL"},
			Usage: "the `URL` of any node's HTTP port"},
	}, own...)
}

// callAPI posts body to the broker that apiFlags name, or gets the path if body is nil.
func callAPI(c *cli.Context, path string, body, answer any) error {
	base, err := url.Parse(c.String("url"))
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		return usageError(c, "--url must be like http://USER:PASSWORD@HOST:PORT")
	}
	if base.User == nil {
		base.User = url.UserPassword(auth.Guest, auth.Guest)
	}
	method, payload := http.MethodGet, []byte(nil)
	if body != nil {
		method = http.MethodPost
		if payload, err = json.Marshal(body); err != nil {
			return err
		}
	}
	request, err := http.NewRequestWithContext(c.Context, method, base.JoinPath(path).String(), bytes.NewReader(payload))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: apiTimeout}).Do(request)
	if err != nil {
		return fmt.Errorf("cannot reach the HTTP port at %s: %w", base.Host, errors.Unwrap(err))
	}
	defer response.Body.Close()
	decoder := json.NewDecoder(io.LimitReader(response.Body, maxAnswerBytes))
	if response.StatusCode == http.StatusOK {
		return decoder.Decode(answer)
	}
	var refusal struct{ Reason string }
	if decoder.Decode(&refusal) != nil || refusal.Reason == "" {
		refusal.Reason = base.Host + " answered " + response.Status
	}
	return errors.New(escapeControls(refusal.Reason, "\n"))
}
