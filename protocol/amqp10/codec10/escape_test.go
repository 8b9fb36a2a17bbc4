package codec10

import (
	"crypto/sha256"
	"fmt"
	"go/version"
	"net/url"
	"runtime"
	"strings"
	"testing"
)

// The checksum holds on any toolchain. With Go 1.26 the comparison with net/url shows that it is right.
func TestPercentEncodingNeverChanges(t *testing.T) {
	isGo126 := version.Lang(runtime.Version()) == "go1.26"
	sum := sha256.New()
	for n := range 1 << 16 {
		pair := string([]byte{byte(n >> 8), byte(n)})
		for _, s := range []string{pair, "%" + pair, "a%2F%" + pair + "z"} {
			escaped := Escape(s)
			decoded, err := unescape(s)
			fmt.Fprintln(sum, escaped, decoded, err == nil)
			if !isGo126 {
				continue
			}
			if want := strings.ReplaceAll(url.QueryEscape(s), "+", "%20"); escaped != want {
				t.Fatalf("Escape(%q) = %q, want %q", s, escaped, want)
			}
			if want, wantErr := url.PathUnescape(s); decoded != want || (err == nil) != (wantErr == nil) {
				t.Fatalf("unescape(%q) = %q, %v; want %q, %v", s, decoded, err, want, wantErr)
			}
		}
	}
	if got, want := fmt.Sprintf("%.8x", sum.Sum(nil)), "2d49247af49a00c6"; got != want {
		t.Errorf("the results have checksum %s, want %s", got, want)
	}
}
