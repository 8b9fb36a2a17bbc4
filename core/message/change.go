package message

// A Change is a part of a message that a conversion had to give another form, or drop.
type Change struct {
	// Field is as the publisher's protocol calls it. Name is the key, if the field is an entry of a map.
	Field string
	Name  []byte
	// Became is in words, such as "a string".
	Became string
}
