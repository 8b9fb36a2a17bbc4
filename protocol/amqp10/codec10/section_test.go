package codec10

import (
	"slices"
	"testing"

	"github.com/tandemq/tandemq/core/message"
)

func section(d Descriptor, v any) []byte { return AppendValue(AppendDescriptor(nil, d), v) }

func sampleMessage() []byte {
	return slices.Concat(
		Append(nil, &Header{Durable: true}),
		section(DescDeliveryAnnotations, Map{}),
		section(DescMessageAnnotations, Map{{uint64(1), nil}, {Symbol("x-a"), "b"}}),
		Append(nil, &Properties{MessageID: uint64(1), Subject: Some("s")}),
		section(DescApplicationProperties, Map{{"m", true}, {"n", int32(5)}}),
		AppendData(nil, []byte("one")),
		AppendValue(nil, Described{Symbol("amqp:data:binary"), []byte("two")}),
		section(DescFooter, Map{}),
	)
}

func TestSections(t *testing.T) {
	data := sampleMessage()
	var s, unchecked Sections
	equal(t, s.Parse(data), nil)
	equal(t, unchecked.Split(data), nil)
	unchecked.Elements = 10 // which only Parse counts
	equal(t, unchecked, s)
	equal(t, MapSection(data[s.Bare:]), slices.Concat(s.Properties, s.ApplicationProperties, s.Body, s.Footer))
	equal(t, slices.Collect(s.BodyParts()), [][]byte{[]byte("one"), []byte("two")})
	equal(t, s.MessageAnnotations.Lookup("x-a"), AppendString(nil, "b"))
	equal(t, s.ApplicationProperties.Lookup("n"), unhex(t, "54 05"))
	equal(t, s.ApplicationProperties.Lookup("missing"), []byte(nil))
	equal(t, s.Property(message.Subject), AppendString(nil, "s"))
	equal(t, s.Property(message.To), []byte(nil))
	equal(t, s.Property(message.GroupID), []byte(nil))
	header, err := s.DecodeHeader()
	equal(t, []any{header, err}, []any{Header{Durable: true}, nil})
}

func TestBadSectionsNameTheCause(t *testing.T) {
	header, data, value := Append(nil, &Header{}), AppendData(nil, nil), section(DescValue, "v")
	for text, encoded := range map[string][]byte{
		"header section after its data":           slices.Concat(data, header),
		"header section after its header":         slices.Concat(header, header),
		"amqp-value section after its data":       slices.Concat(data, value),
		"amqp-value section after its amqp-value": slices.Concat(value, value),
		"open, which is not a section":            section(DescOpen, List{}),
		"data section: expected binary":           section(DescData, "text"),
		"properties section: expected a string":   section(DescProperties, List{nil, nil, uint32(1)}),
		"as a key":                                section(DescApplicationProperties, Map{{uint64(1), nil}}),
		"nested more than":                        append(AppendDescriptor(nil, DescValue), nested(MaxDepth+1)...),
	} {
		failsWith(t, new(Sections).Parse(encoded), text)
	}
}

func FuzzSections(f *testing.F) {
	f.Add(sampleMessage())
	f.Add(section(DescSequence, List{"a"}))
	f.Fuzz(func(t *testing.T, data []byte) {
		var s, unchecked Sections
		splitErr := unchecked.Split(data)
		unchecked.Property(message.ReplyTo)
		unchecked.MessageAnnotations.Lookup("x-a")
		for range unchecked.BodyParts() {
		}
		if s.Parse(data) != nil {
			return
		}
		unchecked.Elements, unchecked.Depth = s.Elements, s.Depth
		equal(t, []any{unchecked, splitErr}, []any{s, nil})
		_, err := s.DecodeProperties()
		equal(t, err, nil)
	})
}

func TestAddresses(t *testing.T) {
	for text, want := range map[string]Address{
		"/queues/a%2Fb+c":    {Kind: AddressQueue, Name: "a/b+c"},
		"/amq/queue/a/%20":   {Kind: AddressQueue, Name: "a/%20"},
		"/queue/q":           {Kind: AddressDeclaredQueue, Name: "q"},
		"a/b":                {Kind: AddressName, Name: "a/b"},
		"/exchanges/x":       {Kind: AddressExchange, Name: "x"},
		"/exchanges/x/":      {Kind: AddressExchange, Name: "x"},
		"/exchanges/x/a.%23": {AddressExchange, "x", "a.#"},
		"/exchange/x/a/b":    {AddressExchange, "x", "a/b"},
		"/topic/a.#":         {AddressExchange, TopicExchange, "a.#"},
		"/exchange/x":        {Kind: AddressSubject, Name: "x"},
		"/queue":             {Kind: AddressSubject},
		"/management":        {Kind: AddressManagement},
	} {
		got, err := ParseAddress(text)
		equal(t, []any{got, err}, []any{want, nil})
	}
	for _, text := range []string{"", "/", "/queues", "/queues/", "/queues/a/b", "/queues/%zz", "/exchanges//k", "/exchanges/x/a/b", "/amq/queue", "/other"} {
		_, err := ParseAddress(text)
		failsWith(t, err, "amqp:invalid-field: address")
	}
	equal(t, QueueAddress("a b/+~"), "/queues/a%20b%2F%2B~")
}

func FuzzAddress(f *testing.F) {
	f.Add("a/b %", "é#")
	f.Fuzz(func(t *testing.T, name, key string) {
		_, _ = ParseAddress(key)
		name += "."
		got, err := ParseAddress(QueueAddress(name))
		equal(t, []any{got, err}, []any{Address{Kind: AddressQueue, Name: name}, nil})
		got, err = ParseAddress(ExchangeAddress(name, key))
		equal(t, []any{got, err}, []any{Address{AddressExchange, name, key}, nil})
	})
}
