package bridge

import (
	"bytes"
	"unicode/utf8"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

const queuesPrefix = "/queues/"

// appendReplyAddress appends, as a string, the address at which a 1.0 responder
// reaches a 0-9-1 reply_to. That is a queue's name, unless it is an address already.
func appendReplyAddress(dst, replyTo []byte) []byte {
	switch {
	case len(replyTo) == 0 || isAddress(replyTo):
		return codec10.AppendString(dst, replyTo)
	case needsNoEscape(replyTo):
		var room [len(queuesPrefix) + 255]byte
		return codec10.AppendString(dst, append(append(room[:0], queuesPrefix...), replyTo...))
	}
	return codec10.AppendString(dst, codec10.QueueAddress(string(replyTo)))
}

func isAddress(s []byte) bool {
	if s[0] != '/' || !utf8.Valid(s) {
		return false
	}
	a, err := codec10.ParseAddress(string(s))
	return err == nil && a.Kind != codec10.AddressManagement && string(s) != "/queue"
}

// replyQueue returns the queue that an address names, or else the address.
func replyQueue(address []byte) []byte {
	if len(address) == 0 || address[0] != '/' {
		return address
	}
	if name, ok := bytes.CutPrefix(address, []byte(queuesPrefix)); ok && len(name) > 0 && needsNoEscape(name) {
		return name
	}
	if a, err := codec10.ParseAddress(string(address)); err == nil && (a.Kind == codec10.AddressQueue || a.Kind == codec10.AddressDeclaredQueue) {
		return []byte(a.Name)
	}
	return address
}

func needsNoEscape(name []byte) bool {
	for _, c := range name {
		letter := 'a' <= c|0x20 && c|0x20 <= 'z'
		if !letter && (c < '0' || c > '9') && c != '-' && c != '.' && c != '_' && c != '~' {
			return false
		}
	}
	return true
}
