// Package refusal makes the errors of the HTTP API and the console. It picks a status
// by an error's type and code, never by its text. This package is not an API.
package refusal

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
)

// New returns an error with an HTTP status, and RabbitMQ's word for that.
func New(status int, format string, args ...any) *api.Error {
	kind := "bad_request"
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		kind = "not_authorised"
	case http.StatusNotFound:
		kind = "Object Not Found"
	case http.StatusMethodNotAllowed:
		kind = "method_not_allowed"
	case http.StatusConflict:
		kind = "conflict"
	case http.StatusServiceUnavailable:
		kind = "unavailable"
	}
	return &api.Error{Status: status, Kind: kind, Reason: fmt.Sprintf(format, args...)}
}

// From returns the refusal in err. Any other error counts as a conflict.
func From(err error) *api.Error {
	if e, ok := errors.AsType[*api.Error](err); ok {
		return e
	}
	return New(http.StatusConflict, "%v", err)
}

// Invalid refuses a bad request.
func Invalid(format string, args ...any) error {
	return New(http.StatusBadRequest, format, args...)
}

// NotFound refuses a request for what does not exist.
func NotFound(format string, args ...any) error { return New(http.StatusNotFound, format, args...) }

// Forbidden refuses a user who lacks a right, with the status that RabbitMQ gives.
func Forbidden(format string, args ...any) error {
	return New(http.StatusUnauthorized, format, args...)
}

// Missing is NotFound for one named object.
func Missing(kind, vhost, name string) error { return NotFound("no %s", Describe(kind, vhost, name)) }

// Describe names an object as refusals do. Vhost may be empty.
func Describe(kind, vhost, name string) string {
	if vhost == "" {
		return fmt.Sprintf("%s '%s'", kind, name)
	}
	return fmt.Sprintf("%s '%s' in vhost '%s'", kind, name, vhost)
}

// Unavailable says that the node cannot serve, unless cause is nil.
func Unavailable(cause error) error {
	if cause == nil {
		return nil
	}
	return New(http.StatusServiceUnavailable, "%v", cause)
}

func ofCommand(e *command.Error) error {
	switch e.Code {
	case command.NotFound:
		return NotFound("%s", e.Text)
	case command.AccessRefused:
		return Forbidden("%s", e.Text)
	case command.Forced:
		return Unavailable(e)
	}
	return Invalid("%s", e.Text)
}

// Restate makes an error with one status a bad request, where RabbitMQ answers so.
func Restate(err error, status int) error {
	if err != nil && From(err).Status == status {
		return Invalid("%v", err)
	}
	return err
}

// Of translates an error of the log, which may be nil. What is no refusal means that the node cannot serve.
func Of(err error) error {
	if _, translated := errors.AsType[*api.Error](err); translated {
		return err
	}
	if e, ok := errors.AsType[*command.Error](err); ok {
		return ofCommand(e)
	}
	return Unavailable(err)
}
