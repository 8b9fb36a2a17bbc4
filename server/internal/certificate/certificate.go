// Package certificate serves TLS from files, which may be replaced while it does.
// It is not an API.
package certificate

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/tandemq/tandemq/internal/textfile"
)

const (
	// recheck is how long the files are taken to be unchanged.
	recheck     = 250 * time.Millisecond
	maxFileSize = 4 << 20
)

// Files name PEM files. ClientCA may be empty.
type Files struct {
	Cert, Key, ClientCA string
	// RequireClientCert turns away a client that shows no certificate.
	RequireClientCert bool
}

type source struct {
	files  Files
	logger zerolog.Logger

	mu        sync.Mutex
	checked   time.Time
	contents  [][]byte // that config was made from
	config    *tls.Config
	complaint string // the last one logged
}

// Load returns a server's configuration. Each handshake gets what the files hold
// then or, if that is unusable, as in the middle of a renewal, what they held before.
func Load(files Files, logger zerolog.Logger) (*tls.Config, error) {
	s := &source{files: files, logger: logger}
	if err := s.load(); err != nil {
		return nil, err
	}
	return &tls.Config{GetConfigForClient: s.current}, nil
}

func (s *source) current(*tls.ClientHelloInfo) (*tls.Config, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.checked) > recheck {
		if err := s.load(); err == nil {
			s.complaint = ""
		} else if err.Error() != s.complaint {
			s.complaint = err.Error()
			s.logger.Error().Err(err).Msg("keeping the previous TLS certificates")
		}
	}
	return s.config, nil
}

func (s *source) load() (err error) {
	s.checked = time.Now()
	contents := make([][]byte, 3)
	for i, file := range []struct{ setting, path string }{
		{"tls-cert-file", s.files.Cert}, {"tls-key-file", s.files.Key}, {"tls-client-ca-file", s.files.ClientCA},
	} {
		if file.path == "" {
			continue
		}
		if contents[i], err = textfile.Read(file.path, maxFileSize); err != nil {
			return fmt.Errorf("%s must be a PEM file: %w", file.setting, err)
		}
	}
	if slices.EqualFunc(contents, s.contents, bytes.Equal) {
		return nil
	}
	config, err := s.files.parse(contents[0], contents[1], contents[2])
	if err != nil {
		return err
	}
	s.config, s.contents = config, contents
	leaf := config.Certificates[0].Leaf
	level, text := zerolog.InfoLevel, "loaded the TLS certificate"
	if time.Now().After(leaf.NotAfter) {
		level, text = zerolog.WarnLevel, "the TLS certificate has expired"
	}
	s.logger.WithLevel(level).Stringer("subject", leaf.Subject).Time("expires", leaf.NotAfter).Msg(text)
	return nil
}

func (f Files) parse(cert, key, clientCA []byte) (*tls.Config, error) {
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("tls-cert-file %s with tls-key-file %s: %w", f.Cert, f.Key, err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}
	if f.ClientCA == "" {
		return config, nil
	}
	config.ClientCAs, config.ClientAuth = x509.NewCertPool(), tls.VerifyClientCertIfGiven
	if f.RequireClientCert {
		config.ClientAuth = tls.RequireAndVerifyClientCert
	}
	if !config.ClientCAs.AppendCertsFromPEM(clientCA) {
		return nil, fmt.Errorf("tls-client-ca-file %s holds no certificate in PEM form", f.ClientCA)
	}
	// A resumed session would outlive the removal of its authority from the file.
	config.SessionTicketsDisabled = true
	return config, nil
}
