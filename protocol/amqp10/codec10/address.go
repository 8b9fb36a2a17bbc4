package codec10

import "strings"

// An AddressKind says what an address names.
type AddressKind uint8

const (
	// AddressQueue is /queues/Q or /amq/queue/Q: a queue that must exist.
	AddressQueue AddressKind = iota + 1
	// AddressDeclaredQueue is /queue/Q: a queue that is declared if it is missing.
	AddressDeclaredQueue
	// AddressName is a bare name: like /queue/Q, or a topic if the terminus says so.
	AddressName
	// AddressExchange is /exchanges/X, /exchanges/X/KEY, /exchange/X/KEY or /topic/KEY.
	AddressExchange
	// AddressSubject is /exchange/X or /queue: each message's subject is the
	// routing key. For /queue the exchange is the default one.
	AddressSubject
	// AddressManagement is /management.
	AddressManagement
)

// TopicExchange is the exchange behind topic addresses.
const TopicExchange = "amq.topic"

// An Address is a parsed source, target, to or reply-to.
type Address struct {
	Kind AddressKind
	// Name is the queue or the exchange.
	Name string
	// Key is the routing key of an AddressExchange.
	Key string
}

// ParseAddress parses any address form. It fails with an *Error.
func ParseAddress(s string) (Address, error) {
	path, rooted := strings.CutPrefix(s, "/")
	form, rest, hasRest := strings.Cut(path, "/")
	name, key, hasKey := strings.Cut(rest, "/")
	var a Address
	switch {
	case !rooted:
		a = Address{Kind: AddressName, Name: s}
	case form == "queues" && !hasKey:
		return unescaped(s, AddressQueue, name, "")
	case form == "exchanges" && !strings.Contains(key, "/"):
		return unescaped(s, AddressExchange, name, key)
	case form == "queues" || form == "exchanges":
		return a, Errorf(InvalidField, "address %q: a slash in a name or key must be written as %%2F", s)
	case form == "exchange" && hasKey:
		return Address{AddressExchange, name, key}, nil
	case form == "exchange" && hasRest:
		return Address{Kind: AddressSubject, Name: name}, nil
	case form == "topic" && hasRest:
		return Address{AddressExchange, TopicExchange, rest}, nil
	case form == "amq" && name == "queue":
		a = Address{Kind: AddressQueue, Name: key}
	case form == "queue" && hasRest:
		a = Address{Kind: AddressDeclaredQueue, Name: rest}
	case form == "queue":
		return Address{Kind: AddressSubject}, nil
	case path == "management":
		return Address{Kind: AddressManagement}, nil
	default:
		return a, Errorf(InvalidField, "address %q has no known form, such as /queues/NAME or /exchanges/NAME/KEY", s)
	}
	return named(s, a)
}

func named(s string, a Address) (Address, error) {
	if a.Name == "" {
		return Address{}, Errorf(InvalidField, "address %q names no queue or exchange", s)
	}
	return a, nil
}

func unescaped(s string, kind AddressKind, name, key string) (Address, error) {
	name, err := unescape(name)
	if err == nil {
		key, err = unescape(key)
	}
	if err != nil {
		return Address{}, Errorf(InvalidField, "address %q: %v", s, err)
	}
	return named(s, Address{kind, name, key})
}

// QueueAddress returns the /queues/ address of a queue.
func QueueAddress(queue string) string { return "/queues/" + Escape(queue) }

// ExchangeAddress returns the /exchanges/ address of an exchange and a routing key.
func ExchangeAddress(exchange, key string) string {
	address := "/exchanges/" + Escape(exchange)
	if key != "" {
		address += "/" + Escape(key)
	}
	return address
}
