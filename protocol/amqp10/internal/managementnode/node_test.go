package managementnode

import (
	"errors"
	"testing"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
)

func request(method, path, replyTo string, body any) []byte {
	data := codec10.Append(nil, &codec10.Properties{
		MessageID: []byte("id"), Subject: codec10.Some(method), To: codec10.Some(path), ReplyTo: codec10.Some(replyTo),
	})
	return codec10.AppendValue(codec10.AppendDescriptor(data, codec10.DescValue), body)
}

func TestRequestsThatEndTheLink(t *testing.T) {
	n := New(Config{Submit: func(command.Command) {}})
	refused := func(data []byte, want codec10.Symbol) {
		t.Helper()
		if err := n.Request(data); err == nil || err.Condition != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	refused([]byte("not a message"), codec10.DecodeError)
	refused(request("GET", "/queues/q", "/queues/replies", nil), codec10.InvalidField)
	refused(request("GET", "/queues/q", ownAddress, make([]byte, MaxRequestSize)), codec10.MessageSizeExceeded)
	// Both a response that is not taken and a request that is not answered take up room.
	for i := range maxRequests {
		if err := n.Request(request([]string{"HEAD", "GET"}[i%2], "/queues/q", ownAddress, nil)); err != nil {
			t.Fatal(err)
		}
	}
	refused(request("GET", "/queues/q", ownAddress, nil), codec10.TransferLimitExceeded)
	if n.Response() == nil || n.Response() != nil || n.Room() != 1 {
		t.Errorf("only the first response should be ready, and the room is %d", n.Room())
	}
}

func TestTokenRenewal(t *testing.T) {
	n := New(Config{Renew: func(token string) error {
		if token != "fresh" {
			return errors.New("the token has expired")
		}
		return nil
	}})
	for status, body := range map[string]any{"204": []byte("fresh"), "401": "stale", "400": codec10.List{"fresh"}} {
		if err := n.Request(request("PUT", "/auth/tokens", ownAddress, body)); err != nil {
			t.Fatal(err)
		}
		if properties, got, err := decodeRequest(n.Response()); properties.Subject.Value != status {
			t.Errorf("%v gets %s %v (%v), want %s", body, properties.Subject.Value, got, err, status)
		}
	}
}

// FuzzRequest checks that a request is either refused, or gets one well-formed response.
func FuzzRequest(f *testing.F) {
	args := message.Table{{Name: "size", Value: int64(1)}}
	f.Add(request("PUT", "/queues/q%ff", ownAddress, codec10.Map{{Key: "arguments", Value: argumentsValue(args)}}))
	f.Add(request("PUT", "/exchanges/x", ownAddress, codec10.Map{{Key: "type", Value: "topic"}}))
	f.Add(request("POST", "/bindings", ownAddress, codec10.Map{{Key: "source", Value: "x"}, {Key: "destination_queue", Value: "q"}}))
	f.Add(request("GET", "/bindings?src=x&dste=y&key=", ownAddress, nil))
	f.Add(request("DELETE", "/bindings/src=x;dstq=q;key=;args="+digest(args), ownAddress, nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		unanswered := 0
		n := New(Config{Submit: func(command.Command) { unanswered++ }})
		if n.Request(data) != nil {
			return
		}
		for ; unanswered > 0; unanswered-- {
			n.Perform(&command.Effect{Reply: &command.Reply{Queue: &command.QueueDescription{Args: args, Bindings: []message.Table{nil, args}}}})
		}
		var sections codec10.Sections
		if err := sections.Parse(n.Response()); err != nil || sections.BodyKind != codec10.DescValue || n.Room() != maxRequests {
			t.Errorf("the response is %+v (%v), and the room is %d", sections, err, n.Room())
		}
	})
}
