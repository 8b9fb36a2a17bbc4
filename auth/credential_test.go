package auth

import (
	"bytes"
	"encoding/base64"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/catalog"
	"github.com/tandemq/tandemq/core/codec"
)

// rabbitHashes are of the password test12.
func rabbitHashes() map[string]string {
	return map[string]string{
		rabbitSHA256: "kI3GCqW5JLMJa4iX1lo7X4D6XbYqlLgxIs30+P6tENUV2POR",
		rabbitSHA512: "kI3GChuNuIYf8lRbCCxZjgjKwsY19ns6+uFO0zcXRBGA/XGJPYD8OWMy7EB8TaOmAzjP2azv84GbINYwX2cDWb4DHnc=",
		rabbitMD5:    "kI3GChNpte2FApYFXScl+0dIluk=",
	}
}

func TestRabbitHashesImportAndExportUnchanged(t *testing.T) {
	for algorithm, hash := range rabbitHashes() {
		stored := must(ImportCredential(hash, algorithm))
		if c := decodeCredential(stored); !c.matches("test12") || c.matches("test13") {
			t.Errorf("%s does not check the password", algorithm)
		}
		if gotHash, got := ExportCredential(catalog.User{Credential: stored}); gotHash != hash || got != algorithm {
			t.Errorf("%s comes back as %s %s", algorithm, got, gotHash)
		}
	}
}

func TestExportsImportWithTheSameMeaning(t *testing.T) {
	for _, stored := range [][]byte{nil, NewCredential(""), NewCredential("secret")} {
		if again := must(ImportCredential(ExportCredential(catalog.User{Credential: stored}))); !bytes.Equal(again, stored) {
			t.Errorf("%x comes back as %x", stored, again)
		}
	}
	r := newRig(t, Config{})
	r.put(Guest, must(ImportCredential(ExportCredential(r.users.find(Guest).User))))
	_, bySCRAM := r.scramLogin(scramSHA1, Guest, Guest, local)
	if _, err := r.SASL(addr(local), nil).Skip(); err != nil || bySCRAM != nil || !r.accepts(Guest, Guest, local) {
		t.Errorf("an imported guest is not the same: %v, %v", err, bySCRAM)
	}
}

func TestPasswordsAreSaltedAndNeedNotSuitSCRAM(t *testing.T) {
	for _, password := range []string{"secret", "tab\there", "\xff\xfe not UTF-8", "\u00ad"} {
		stored := NewCredential(password)
		c := decodeCredential(stored)
		if !c.matches(password) || c.matches("") || c.matches(password+"x") || bytes.Equal(stored, NewCredential(password)) {
			t.Errorf("%q is stored wrongly", password)
		}
	}
}

func TestBadHashesAreRefusedUnquoted(t *testing.T) {
	costly := decodeCredential(NewCredential("secret"))
	costly.iterations = maxIterations + 1
	good := rabbitHashes()[rabbitSHA256]
	for _, c := range [][2]string{
		{"hunter2!", ""}, {good, rabbitSHA512}, {good, "bcrypt"}, {good, ownAlgorithm}, {"AAAA", ""},
		{base64.StdEncoding.EncodeToString(codec.Encode(costly.walk)), ownAlgorithm},
	} {
		if _, err := ImportCredential(c[0], c[1]); err == nil || strings.Contains(err.Error(), c[0]) {
			t.Errorf("%q: %v", c, err)
		}
	}
}
