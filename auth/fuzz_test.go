package auth

import (
	"bytes"
	"encoding/base64"
	"testing"

	"github.com/tandemq/tandemq/core/catalog"
)

func FuzzCredential(f *testing.F) {
	f.Add(NewCredential("secret"), ownAlgorithm)
	f.Add(make([]byte, 36), rabbitSHA256)
	f.Fuzz(func(t *testing.T, hash []byte, algorithm string) {
		stored, err := ImportCredential(base64.StdEncoding.EncodeToString(hash), algorithm)
		if err != nil {
			return
		}
		if again, err := ImportCredential(ExportCredential(catalog.User{Credential: stored})); err != nil || !bytes.Equal(again, stored) {
			t.Fatalf("%x does not survive an export: %v", stored, err)
		}
	})
}
