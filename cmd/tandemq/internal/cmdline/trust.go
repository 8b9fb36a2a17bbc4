package cmdline

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
)

// Trust returns a client's configuration that trusts only the authorities in a PEM file.
func Trust(caFile string) (*tls.Config, error) {
	text, err := os.ReadFile(caFile)
	authorities := x509.NewCertPool()
	if !authorities.AppendCertsFromPEM(text) {
		return nil, cmp.Or(err, fmt.Errorf("%s holds no PEM certificate", caFile))
	}
	return &tls.Config{RootCAs: authorities}, nil
}
