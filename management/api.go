package management

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"mime"
	"net"
	"net/http"
	"net/netip"
	"time"
)

const (
	maxRequestBytes = 64 << 10
	// workTimeout leaves time to answer within requestTimeout.
	workTimeout = requestTimeout - 5*time.Second
)

// A refusal is an error with its HTTP status.
type refusal struct {
	status int
	error
}

// api serves a JSON answer to a user who has logged in. An error is 409 unless it is a refusal.
func (c Config) api(work func(*http.Request) (any, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), workTimeout)
		defer cancel()
		r.Body = http.MaxBytesReader(w, r.Body, maxRequestBytes)
		var answer any
		err := c.login(r)
		if err != nil {
			w.Header().Set("WWW-Authenticate", `Basic realm="TandemQ"`)
		} else {
			answer, err = work(r.WithContext(ctx))
		}
		status := http.StatusOK
		if err != nil {
			status, answer = http.StatusConflict, map[string]string{"error": err.Error()}
			if refused, ok := errors.AsType[refusal](err); ok {
				status = refused.status
			}
		}
		w.Header().Set("Content-Type", "application/json")
		w.Header().Set("Cache-Control", "no-store")
		w.WriteHeader(status)
		_ = json.NewEncoder(w).Encode(answer) // the client has gone
	}
}

func (c Config) login(r *http.Request) error {
	user, password, _ := r.BasicAuth()
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // one that cannot be read is not loopback
	if err := c.Auth.Login(user, password, net.TCPAddrFromAddrPort(peer)); err != nil {
		return refusal{http.StatusUnauthorized, err}
	}
	return nil
}

// readJSON insists on the content type, which a form on another site cannot send.
func readJSON(r *http.Request, into any) error {
	if media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); media != "application/json" {
		return refusal{http.StatusUnsupportedMediaType, errors.New("the Content-Type must be application/json")}
	}
	body := json.NewDecoder(r.Body)
	body.DisallowUnknownFields()
	if err := body.Decode(into); err != nil {
		return refusal{http.StatusBadRequest, fmt.Errorf("cannot read the body: %w", err)}
	}
	return nil
}
