package auth

import (
	"errors"
	"strings"
)

// ParsePlain splits a SASL PLAIN response (RFC 4616).
func ParsePlain(response []byte) (user, password string, err error) {
	parts := strings.SplitN(string(response), "\x00", 4)
	if len(parts) != 3 {
		return "", "", errors.New("a PLAIN response needs a user name and a password, each after a zero byte")
	}
	if parts[0] != "" && parts[0] != parts[1] {
		return "", "", errors.New("a PLAIN login cannot act as another user")
	}
	return parts[1], parts[2], nil
}
