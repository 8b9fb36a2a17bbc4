package auth

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"net/netip"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	maxRemembered = 1 << 16
	// maxPassword bounds the work of normalising a password.
	maxPassword = 64 << 10
)

// passwords checks passwords, and remembers the right ones so that a crowd of
// clients can reconnect without hashing.
type passwords struct {
	throttle *throttle
	key      []byte
	// proofs has, by user, a keyed hash of the credential and its password.
	// A new credential matches none of them.
	proofs *lru.Cache[string, []byte]
}

func newPasswords(t *throttle) *passwords {
	proofs, _ := lru.New[string, []byte](maxRemembered) // the size is positive
	return &passwords{throttle: t, key: randomBytes(sha256.Size), proofs: proofs}
}

func keyedHash(key, data []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(data)
	return mac.Sum(nil)
}

func (p *passwords) check(ctx context.Context, u account, password string, peer netip.Addr) (right bool, err error) {
	if len(password) > maxPassword {
		return false, nil
	}
	proof := keyedHash(keyedHash(p.key, u.Credential), []byte(password))
	remembered := func() bool {
		known, _ := p.proofs.Get(u.Name)
		return (u.Initial || len(u.Credential) > 0) && hmac.Equal(known, proof)
	}
	// A failing source waits even for what is remembered. If it did not, it could
	// take a moment's silence for a no, and guess without limit.
	lane := p.throttle.slowLane
	if !p.throttle.isFailing(peer) {
		lane = p.throttle.lane
		if remembered() {
			return true, nil
		}
	}
	err = lane.run(ctx, func() {
		c := credentialOf(u.User)
		right = remembered() || c.matches(password)
		if right {
			p.proofs.Add(u.Name, proof)
		}
	})
	return right, err
}
