package auth

import (
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
)

// certificateNamer returns nil unless part is a value of Config.CertificateName.
func certificateNamer(part string) func(*x509.Certificate) string {
	switch part {
	case "", "distinguished-name":
		return distinguishedName
	case "common-name":
		return func(c *x509.Certificate) string { return c.Subject.CommonName }
	case "dns":
		return func(c *x509.Certificate) string { return first(c.DNSNames) }
	case "email":
		return func(c *x509.Certificate) string { return first(c.EmailAddresses) }
	case "uri":
		return func(c *x509.Certificate) string {
			if len(c.URIs) == 0 {
				return ""
			}
			return c.URIs[0].String()
		}
	}
	return nil
}

// distinguishedName keeps the subject's own order, which Subject.String does not.
func distinguishedName(c *x509.Certificate) string {
	var subject pkix.RDNSequence
	if _, err := asn1.Unmarshal(c.RawSubject, &subject); err != nil {
		return ""
	}
	return subject.String()
}

func first(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return names[0]
}
