package report

import (
	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/sighting"
)

// QueueUses lists what has been seen at each queue, by virtual host and name.
type QueueUses struct {
	Paged[Use]
	VHost string
}

// ExchangeUses is QueueUses for exchanges. A default exchange also has its virtual
// host's logins, and all its conversions.
type ExchangeUses struct {
	Paged[Use]
	VHost string
}

// A Use is who has been seen at a queue or an exchange, as package sighting keeps it.
type Use struct {
	VHost, Name string
	// A Private queue is one client's own, and leaves with it.
	Private bool
	// Since is the time of the first sighting, or 0.
	Since     message.Millis
	Sightings []Sighting
	Forgotten uint64
	Converted sighting.Conversions
}

// A Sighting is one client in one role.
type Sighting struct {
	Client
	Role  sighting.Role
	Route sighting.Route
	Last  message.Millis
	// Conn is the connection that was seen last.
	Conn command.ConnID
	// Open counts a consumer's consumers.
	Open uint32
}

// A Client stands for all the connections that describe themselves alike, and they share its ID.
type Client struct {
	ID                                 uint64
	Protocol                           message.Format
	Kind                               sighting.Kind
	User, Product, Version, Name, Host string
}

// ClientOf copies a client.
func ClientOf(c *sighting.Client) Client {
	return Client{ID: c.ID(), Protocol: c.Protocol, Kind: c.Kind, User: c.User, Product: c.Product, Version: c.Version, Name: c.Name, Host: c.Host}
}

// Identity is the client that the connection counts as.
func (c *ConnectionInfo) Identity() Client {
	inProcess, _ := c.Transport.Get(command.InProcess)
	return ClientOf(sighting.Identify(c.Protocol, c.User, c.Peer, c.Client, inProcess == true))
}
