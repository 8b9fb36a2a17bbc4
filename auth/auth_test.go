package auth

import (
	"net"
	"testing"
)

func TestGuestAndAnonymousAreForLoopbackOnly(t *testing.T) {
	var a Authenticator
	for ip, allowed := range map[string]bool{
		"127.0.0.1": true, "127.8.9.1": true, "::1": true, "::ffff:127.0.0.1": true,
		"192.0.2.1": false, "10.0.0.1": false, "2001:db8::1": false, "::ffff:192.0.2.1": false, "0.0.0.0": false, "": false,
	} {
		peer := &net.TCPAddr{IP: net.ParseIP(ip), Port: 40000}
		if err := a.Login(Guest, Guest, peer); (err == nil) != allowed {
			t.Errorf("guest from %q: got %v", ip, err)
		}
		if user, err := a.Anonymous(peer); (err == nil) != allowed || (user == Guest) != allowed {
			t.Errorf("anonymous from %q: got %q, %v", ip, user, err)
		}
	}
}

func TestWrongCredentialsAreRefused(t *testing.T) {
	var a Authenticator
	for _, c := range [][2]string{{"guest", ""}, {"guest", "guest "}, {"guest", "Guest"}, {"Guest", "guest"}, {"", ""}} {
		if a.Login(c[0], c[1], &net.TCPAddr{IP: net.IPv6loopback}) == nil {
			t.Errorf("%q was let in", c)
		}
	}
}

func TestParsePlain(t *testing.T) {
	for response, valid := range map[string]bool{
		"\x00ann\x00secret": true, "ann\x00ann\x00secret": true,
		"bob\x00ann\x00secret": false, "ann\x00secret": false, "\x00ann\x00secret\x00": false, "": false,
	} {
		user, password, err := ParsePlain([]byte(response))
		if (err == nil) != valid || valid && (user != "ann" || password != "secret") {
			t.Errorf("%q: got %q, %q, %v", response, user, password, err)
		}
	}
}
