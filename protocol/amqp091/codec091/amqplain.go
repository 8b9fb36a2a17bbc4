package codec091

import "github.com/tandemq/tandemq/core/message"

// ParseAMQPlain reads the response of the SASL mechanism AMQPLAIN: a table without its length.
func ParseAMQPlain(response []byte) (user, password string, ok bool) {
	login, _ := RawTable(response).Get("LOGIN")
	secret, _ := RawTable(response).Get("PASSWORD")
	user, hasUser := message.Text(login)
	password, hasPassword := message.Text(secret)
	return user, password, hasUser && hasPassword
}
