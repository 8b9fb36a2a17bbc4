package auth

import (
	"errors"
	"net"
)

// Login checks guest's password.
func (*Authenticator) Login(user, password string, peer net.Addr) error {
	if tcp, ok := peer.(*net.TCPAddr); user != Guest || password != Guest || !ok || !tcp.IP.IsLoopback() {
		return ErrRefused
	}
	return nil
}

// Anonymous returns the user that a client without credentials logs in as.
func (a *Authenticator) Anonymous(peer net.Addr) (user string, err error) {
	if a.Login(Guest, Guest, peer) != nil {
		return "", errors.New("anonymous logins are allowed from loopback only")
	}
	return Guest, nil
}
