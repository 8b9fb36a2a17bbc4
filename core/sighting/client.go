package sighting

import (
	"cmp"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/tandemq/tandemq/core/codec"
	"github.com/tandemq/tandemq/core/frozen"
	"github.com/tandemq/tandemq/core/message"
)

// maxText bounds each thing that a client says of itself, and the name of a field.
const maxText = 120

// A Kind tells applications from the broker's own tools. The values are stored.
type Kind uint8

// The kinds. A Shovel is one of this broker's own: another's is a client like any other.
const (
	Application Kind = iota
	HTTP
	Shovel
	Migration
)

// A Client stands for all the connections that describe themselves alike. It never changes.
type Client struct {
	// Protocol is 0 for HTTP.
	Protocol                     message.Format
	Kind                         Kind
	User, Product, Version, Name string
	// Host is that of the first such connection.
	Host string

	// Clients of one family differ only in a serial number or a random part of their names.
	id, family uint64
}

// Identify describes a connection by its login, its address and its own properties.
func Identify(protocol message.Format, user, peer string, properties message.Table, inProcess bool) *Client {
	text := func(name string) string {
		value, _ := properties.Get(name)
		s, _ := message.Text(value)
		return clip(s)
	}
	c := &Client{
		Protocol: protocol, User: user, Product: text("product"), Version: text("version"),
		Name: cmp.Or(text("connection_name"), text("container-id")), Host: peer,
	}
	if port := strings.LastIndexByte(peer, ':'); port >= 0 {
		c.Host = strings.Trim(peer[:port], "[]")
	}
	switch {
	case protocol == 0:
		c.Kind = HTTP
	case inProcess:
		c.Kind = Shovel
	case frozen.UpperASCII(c.Product) == "TANDEMQ MIGRATE":
		c.Kind = Migration
	}
	c.hash()
	return c
}

func clip(s string) string {
	if len(s) > maxText {
		return strings.ToValidUTF8(s[:maxText], "") + "…"
	}
	return s
}

func (c *Client) hash() {
	program := strings.Join([]string{string(rune(c.Protocol)), c.User, c.Product, c.Version, ""}, "\x00")
	c.id, c.family = xxhash.Sum64String(program+c.Name), xxhash.Sum64String(program+stem(c.Name))
}

var (
	lettersAndDigits = frozen.Categories("L", "Nd")
	digits           = frozen.Categories("Nd")
	capitals         = frozen.Categories("Lu")
)

// stem drops the words of a name that look generated.
func stem(name string) (kept string) {
	const longestWord = 16
	for word := range strings.FieldsFuncSeq(name, func(r rune) bool { return !lettersAndDigits.Has(r) }) {
		hasDigit := strings.ContainsFunc(word, digits.Has)
		if len(word) > longestWord && hasDigit && strings.ContainsFunc(word, capitals.Has) {
			return "" // base 64, whose hyphens make short words by chance
		}
		if len(word) <= longestWord && !hasDigit && strings.Trim(word, "abcdef") != "" {
			kept += word
		}
	}
	return kept
}

// ID is the same for clients that describe themselves alike.
func (c *Client) ID() uint64 { return c.id }

func (c *Client) walk(w *codec.Walker) {
	w.Record(func() {
		codec.Uint(w, &c.Protocol)
		codec.Uint(w, &c.Kind)
		for _, s := range [...]*string{&c.User, &c.Product, &c.Version, &c.Name, &c.Host} {
			w.String(s)
		}
	})
	if w.Reading() {
		c.hash()
	}
}
