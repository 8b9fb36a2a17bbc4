package client

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"strings"

	amqp "github.com/Azure/go-amqp"
	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/cmd/tandemq/internal/cmdline"
)

// options10 gives a URL's virtual host, login and TLS parameters the meaning that they have over 0-9-1.
func options10(uri amqp091.URI) (options *amqp.ConnOptions, err error) {
	options = new(amqp.ConnOptions)
	if uri.Vhost != "/" {
		options.HostName = "vhost:" + uri.Vhost
	}
	if options.SASLType, err = login10(uri); err == nil && uri.Scheme == "amqps" {
		options.TLSConfig, err = tlsConfig(uri)
	}
	return options, err
}

// login10 takes the first of the URL's mechanisms that AMQP 1.0 has.
func login10(uri amqp091.URI) (amqp.SASLType, error) {
	plain := amqp.SASLTypePlain(uri.Username, uri.Password)
	for _, mechanism := range uri.AuthMechanism {
		switch strings.ToUpper(mechanism) {
		case "PLAIN":
			return plain, nil
		case "EXTERNAL":
			return amqp.SASLTypeExternal(""), nil
		}
	}
	if len(uri.AuthMechanism) > 0 {
		return nil, fmt.Errorf("auth_mechanism is %q, and over AMQP 1.0 must be plain or external", uri.AuthMechanism)
	}
	return plain, nil
}

func tlsConfig(uri amqp091.URI) (*tls.Config, error) {
	// Left to itself, go-amqp looks in the certificate for HostName, which names the virtual host.
	config := &tls.Config{ServerName: cmp.Or(uri.ServerName, uri.Host)}
	if uri.CACertFile != "" {
		trust, err := cmdline.Trust(uri.CACertFile)
		if err != nil {
			return nil, fmt.Errorf("cacertfile: %w", err)
		}
		config.RootCAs = trust.RootCAs
	}
	if uri.CertFile != "" || uri.KeyFile != "" {
		own, err := tls.LoadX509KeyPair(uri.CertFile, uri.KeyFile)
		if err != nil {
			return nil, fmt.Errorf("certfile and keyfile: %w", err)
		}
		config.Certificates = []tls.Certificate{own}
	}
	return config, nil
}
