package auth

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/md5"
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"fmt"
	"hash"

	"github.com/xdg-go/scram"
	"github.com/xdg-go/stringprep"

	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/codec"
)

const (
	// iterations of PBKDF2 are a compromise: a SCRAM client repeats them at every
	// login, and a restarted broker for every user.
	iterations                   = 10_000
	minIterations, maxIterations = 4096, 1 << 18
	saltSize                     = 16
	rabbitSaltSize               = 4
)

// The values of hashing_algorithm. They are stored.
const (
	ownAlgorithm = "tandemq_password_hashing_scram"
	rabbitSHA256 = "rabbit_password_hashing_sha256"
	rabbitSHA512 = "rabbit_password_hashing_sha512"
	rabbitMD5    = "rabbit_password_hashing_md5"
)

// A credential checks a password. The zero value accepts none.
type credential struct {
	algorithm string
	salt      []byte
	// digest is RabbitMQ's: one hash of the salt and the password.
	digest []byte
	// The rest is for ownAlgorithm.
	iterations   uint32
	sha1, sha256 verifier
}

// A verifier is what SCRAM's server keeps (RFC 5802).
type verifier struct{ storedKey, serverKey []byte }

func (c *credential) walk(w *codec.Walker) {
	w.String(&c.algorithm)
	codec.Uint(w, &c.iterations)
	for _, b := range [...]*[]byte{&c.salt, &c.digest, &c.sha1.storedKey, &c.sha1.serverKey, &c.sha256.storedKey, &c.sha256.serverKey} {
		w.Bytes(b)
	}
}

func decodeCredential(data []byte) (c credential) {
	if codec.Decode(data, c.walk) != nil {
		return credential{}
	}
	return c
}

// credentialOf gives the guest of a new broker the hash that RabbitMQ could have.
func credentialOf(u catalog.User) credential {
	if u.Initial {
		salt := make([]byte, rabbitSaltSize)
		return credential{algorithm: rabbitSHA256, salt: salt, digest: rabbitDigest(rabbitSHA256, salt, Guest)}
	}
	return decodeCredential(u.Credential)
}

// NewCredential salts and hashes a password. An empty one gives nil, which no password matches.
func NewCredential(password string) []byte {
	if password == "" {
		return nil
	}
	c := ownCredential(password, randomBytes(saltSize))
	return codec.Encode(c.walk)
}

// IsCredentialOf reports whether NewCredential could have made a stored credential of a password.
func IsCredentialOf(stored []byte, password string) bool {
	c := decodeCredential(stored)
	return c.algorithm == ownAlgorithm && c.iterations == iterations && c.matches(password)
}

func ownCredential(password string, salt []byte) credential {
	c := credential{algorithm: ownAlgorithm, salt: salt, iterations: iterations}
	c.sha1, c.sha256 = c.derive(scram.SHA1, password), c.derive(scram.SHA256, password)
	return c
}

func randomBytes(n int) []byte {
	random := make([]byte, n)
	_, _ = rand.Read(random) // documented never to fail
	return random
}

func (c *credential) factors() scram.KeyFactors {
	return scram.KeyFactors{Salt: string(c.salt), Iters: int(c.iterations)}
}

// derive takes a password that SASLprep forbids as it is, so that it works without SCRAM.
func (c *credential) derive(h scram.HashGeneratorFcn, password string) verifier {
	if prepared, err := stringprep.SASLprep.Prepare(password); err == nil && prepared != "" {
		password = prepared
	}
	client, _ := h.NewClientUnprepped("", password, "") // it has nothing to refuse
	keys, err := client.GetStoredCredentialsWithError(c.factors())
	if err != nil { // only where FIPS mode forbids the hash
		return verifier{}
	}
	return verifier{keys.StoredKey, keys.ServerKey}
}

func rabbitDigest(algorithm string, salt []byte, password string) []byte {
	var h hash.Hash
	switch algorithm {
	case rabbitSHA256:
		h = sha256.New()
	case rabbitSHA512:
		h = sha512.New()
	case rabbitMD5:
		h = md5.New()
	default:
		return nil
	}
	h.Write(salt)
	h.Write([]byte(password))
	return h.Sum(nil)
}

// matches takes as long to say no whatever the credential is.
func (c *credential) matches(password string) bool {
	if c.algorithm == ownAlgorithm {
		return len(c.sha256.storedKey) > 0 && hmac.Equal(c.derive(scram.SHA256, password).storedKey, c.sha256.storedKey)
	}
	if password != "" && c.matchesDigest(password) {
		return true
	}
	decoy := credential{salt: make([]byte, saltSize), iterations: iterations}
	decoy.derive(scram.SHA256, password)
	return false
}

func (c *credential) matchesDigest(password string) bool {
	return len(c.digest) > 0 && hmac.Equal(rabbitDigest(c.algorithm, c.salt, password), c.digest)
}

// ImportCredential reads a user's password_hash and hashing_algorithm, as RabbitMQ
// or ExportCredential wrote them. An empty hash gives nil.
func ImportCredential(passwordHash, algorithm string) ([]byte, error) {
	data, err := base64.StdEncoding.DecodeString(passwordHash)
	if err != nil {
		return nil, errors.New("password_hash is not base64")
	}
	if len(data) == 0 {
		return nil, nil
	}
	if algorithm == ownAlgorithm {
		c := decodeCredential(data)
		if c.algorithm != ownAlgorithm || !c.isWhole() {
			return nil, fmt.Errorf("password_hash is not one of %s", ownAlgorithm)
		}
		return codec.Encode(c.walk), nil
	}
	algorithm = cmp.Or(algorithm, rabbitSHA256)
	size := len(rabbitDigest(algorithm, nil, ""))
	if size == 0 {
		return nil, fmt.Errorf("hashing_algorithm %.64q is not one of %s, %s, %s and %s", algorithm, rabbitSHA256, rabbitSHA512, rabbitMD5, ownAlgorithm)
	}
	if len(data) != rabbitSaltSize+size {
		return nil, fmt.Errorf("password_hash holds %d bytes, and one of %s holds %d", len(data), algorithm, rabbitSaltSize+size)
	}
	c := credential{algorithm: algorithm, salt: data[:rabbitSaltSize], digest: data[rabbitSaltSize:]}
	return codec.Encode(c.walk), nil
}

func (c *credential) isWhole() bool {
	return len(c.salt) == saltSize && len(c.digest) == 0 && c.iterations >= minIterations && c.iterations <= maxIterations &&
		len(c.sha1.storedKey) == sha1.Size && len(c.sha1.serverKey) == sha1.Size &&
		len(c.sha256.storedKey) == sha256.Size && len(c.sha256.serverKey) == sha256.Size
}

// ExportCredential returns a user's password_hash and hashing_algorithm.
// A hash that came from RabbitMQ is returned as it came.
func ExportCredential(u catalog.User) (passwordHash, algorithm string) {
	c := credentialOf(u)
	data := bytes.Join([][]byte{c.salt, c.digest}, nil)
	if c.algorithm == ownAlgorithm {
		data = u.Credential
	}
	return base64.StdEncoding.EncodeToString(data), cmp.Or(c.algorithm, rabbitSHA256)
}
