//go:build differential

package differential

import (
	"fmt"
	"hash/crc32"
	"reflect"
	"regexp"
	"strings"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/core/message"
)

var (
	randomName = regexp.MustCompile(`(amq\.gen-|amq\.rabbitmq\.reply-to\.)[^'" ]+`)
	// quotedTwice is how RabbitMQ shows an exchange type that has a hyphen.
	quotedTwice = regexp.MustCompile(`'('x-[a-z-]+')'`)
	// detail is what follows the start of a reply text. Each broker has its own.
	detail = regexp.MustCompile(`(?s)(: |\. | but authenticated user| field type).*`)
)

func withoutRandomNames(text string) string { return randomName.ReplaceAllString(text, "$1*") }

func startOf(replyText string, broker amqp091.URI) string {
	if !strings.Contains(replyText, "inequivalent arg") { // which is compared whole
		replyText = detail.ReplaceAllString(replyText, "")
	}
	return strings.ReplaceAll(quotedTwice.ReplaceAllString(replyText, "$1"), "vhost '"+broker.Vhost+"'", "vhost")
}

// String shows all that is compared.
func (p packet) String() string {
	text := p.method.ID().String() + describeFields(reflect.ValueOf(p.method).Elem())
	if !p.hasContent() {
		return text
	}
	text += fmt.Sprintf(" body=%.8q", p.body)
	if len(p.body) > 8 {
		text += fmt.Sprintf("(%d bytes, CRC %x)", len(p.body), crc32.ChecksumIEEE([]byte(p.body)))
	}
	return text + describeFields(reflect.ValueOf(p.properties))
}

func describeFields(v reflect.Value) (text string) {
	for field, value := range v.Fields() {
		if !value.IsZero() {
			text += " " + field.Name + "=" + describeField(value.Interface())
		}
	}
	return text
}

func describeField(field any) string {
	switch v := field.(type) {
	case interface{ Decode() (message.Table, error) }:
		table, err := v.Decode()
		if err != nil {
			return err.Error()
		}
		return describeValue(table)
	case message.Table:
		return describeValue(v)
	case string, []byte:
		return fmt.Sprintf("%q", v)
	}
	return fmt.Sprint(field)
}

// describeValue shows types too. It leaves out the order of a table's fields,
// and the time of a death.
func describeValue(value message.Value) string {
	var parts []string
	switch v := value.(type) {
	case message.Table:
		for _, f := range v.Sorted() {
			if _, ok := f.Value.(message.Timestamp); ok && f.Name == "time" {
				f.Value = message.Timestamp(0)
			}
			parts = append(parts, f.Name+":"+describeValue(f.Value))
		}
		return "{" + strings.Join(parts, " ") + "}"
	case message.Array:
		for _, item := range v {
			parts = append(parts, describeValue(item))
		}
		return "[" + strings.Join(parts, " ") + "]"
	case string:
		return fmt.Sprintf("%q", v)
	}
	return fmt.Sprintf("%T(%v)", value, value)
}
