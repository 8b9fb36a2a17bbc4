package admin

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/management/api"
)

// Refuse returns an error with an HTTP status, and RabbitMQ's word for that.
func Refuse(status int, format string, args ...any) *api.Error {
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

// AsError returns the refusal in err. Any other error counts as a conflict.
func AsError(err error) *api.Error {
	if e, ok := errors.AsType[*api.Error](err); ok {
		return e
	}
	return Refuse(http.StatusConflict, "%v", err)
}

func invalid(format string, args ...any) error {
	return Refuse(http.StatusBadRequest, format, args...)
}

func notFound(format string, args ...any) error { return Refuse(http.StatusNotFound, format, args...) }

func forbidden(format string, args ...any) error {
	return Refuse(http.StatusUnauthorized, format, args...)
}

func notInVHost() error { return forbidden("User not authorised to access virtual host") }

func missing(kind, vhost, name string) error { return notFound("no %s", describe(kind, vhost, name)) }

func describe(kind, vhost, name string) string {
	if vhost == "" {
		return fmt.Sprintf("%s '%s'", kind, name)
	}
	return fmt.Sprintf("%s '%s' in vhost '%s'", kind, name, vhost)
}

func unavailable(cause error) error {
	if cause == nil {
		return nil
	}
	return Refuse(http.StatusServiceUnavailable, "%v", cause)
}

// refused translates the core's refusal, which may be nil.
func refused(e *command.Error) error {
	switch {
	case e == nil:
		return nil
	case e.Code == command.NotFound:
		return notFound("%s", e.Text)
	case e.Code == command.AccessRefused:
		return forbidden("%s", e.Text)
	case e.Code == command.Forced:
		return unavailable(e)
	}
	return invalid("%s", e.Text)
}

// restate makes an error with one status a bad request, where RabbitMQ answers so.
func restate(err error, status int) error {
	if err != nil && AsError(err).Status == status {
		return invalid("%v", err)
	}
	return err
}
