// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

// The methods of class access.
const (
	IDAccessRequest   MethodID = classAccess<<16 | 10
	IDAccessRequestOK MethodID = classAccess<<16 | 11
)

// AccessRequest is access.request.
type AccessRequest struct {
	Realm     string
	Exclusive bool
	Passive   bool
	Active    bool
	Write     bool
	Read      bool
}

// ID returns IDAccessRequest.
func (*AccessRequest) ID() MethodID { return IDAccessRequest }

func (m *AccessRequest) walk(w *walker) {
	w.short(&m.Realm)
	w.bits(&m.Exclusive, &m.Passive, &m.Active, &m.Write, &m.Read)
}

// AccessRequestOK is access.request-ok.
type AccessRequestOK struct {
	Ticket uint16
}

// ID returns IDAccessRequestOK.
func (*AccessRequestOK) ID() MethodID { return IDAccessRequestOK }

func (m *AccessRequestOK) walk(w *walker) {
	w.u16(&m.Ticket)
}
