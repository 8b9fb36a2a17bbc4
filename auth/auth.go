// Package auth decides who may log in. This package is not an API.
package auth

import (
	"crypto/subtle"
	"errors"
	"net"
)

// Guest is the name and the password of the user that a new broker has.
const Guest = "guest"

// ErrRefused does not say whether the user exists.
var ErrRefused = errors.New("wrong user name or password, or this user may log in from loopback only")

// An Authenticator checks logins. It is safe for concurrent use.
type Authenticator struct{}

// Login checks a user's password.
func (*Authenticator) Login(user, password string, peer net.Addr) error {
	if user != Guest || subtle.ConstantTimeCompare([]byte(password), []byte(Guest)) != 1 || !isLoopback(peer) {
		return ErrRefused
	}
	return nil
}

// Anonymous returns the user that a client without credentials logs in as.
func (*Authenticator) Anonymous(peer net.Addr) (user string, err error) {
	if !isLoopback(peer) {
		return "", errors.New("anonymous logins are allowed from loopback only")
	}
	return Guest, nil
}

func isLoopback(peer net.Addr) bool {
	tcp, ok := peer.(*net.TCPAddr)
	return ok && tcp.IP.IsLoopback()
}
