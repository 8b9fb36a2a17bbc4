package auth

import (
	"bytes"
	"errors"

	"github.com/xdg-go/scram"
)

// maxSCRAMMessage bounds what is parsed, and the nonce that a challenge repeats.
const maxSCRAMMessage = 2048

// errBadSCRAM stands for the library's errors, which quote the client's message.
var errBadSCRAM = errors.New("the SCRAM message is malformed, or asks for channel binding")

// scram returns the steps of one exchange (RFC 5802).
func (t *attempt) scram(h scram.HashGeneratorFcn, pick func(credential) verifier) func([]byte) (Step, error) {
	var u account
	var usable bool
	server, _ := h.NewServer(func(name string) (scram.StoredCredentials, error) { // NewServer has nothing to refuse
		u = t.find(name)
		key, err := t.users.decoyKey()
		if err != nil {
			u.unconfirmed = err
			return scram.StoredCredentials{}, err
		}
		c := t.scramCredential(u, keyedHash(key, []byte(name))[:saltSize])
		v := pick(c)
		usable = len(v.storedKey) > 0
		if !usable {
			v.storedKey = randomBytes(h().Size())
		}
		return scram.StoredCredentials{KeyFactors: c.factors(), StoredKey: v.storedKey, ServerKey: v.serverKey}, nil
	})
	conversation := server.NewConversation()

	return func(response []byte) (Step, error) {
		if len(response) > maxSCRAMMessage {
			return Step{}, errBadSCRAM
		}
		answer, err := conversation.Step(string(response))
		switch actAs := conversation.AuthzID(); {
		case answer == scram.ErrInvalidProof || conversation.Valid() && !usable:
			return Step{}, u.refusal(errRefused)
		case err != nil:
			return Step{}, u.refusal(errBadSCRAM)
		case actAs != "" && actAs != conversation.Username():
			return Step{}, errOtherUser
		case conversation.Valid():
			return Step{Data: []byte(answer), Identity: u.identity()}, nil
		}
		return Step{Data: []byte(answer)}, nil
	}
}

// scramCredential gives a user without verifiers a salt that looks like any other.
func (t *attempt) scramCredential(u account, decoySalt []byte) credential {
	if c := credentialOf(u.User); c.algorithm == ownAlgorithm {
		return c
	}
	if !u.hasGuestPassword() {
		return credential{salt: decoySalt, iterations: iterations}
	}
	if c := t.guestVerifiers.Load(); c != nil && bytes.Equal(c.salt, decoySalt) {
		return *c
	}
	c := ownCredential(Guest, decoySalt)
	t.guestVerifiers.Store(&c)
	return c
}
