// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

import "github.com/tandemq/tandemq/core/message"

// The methods of class connection.
const (
	IDConnectionStart          MethodID = classConnection<<16 | 10
	IDConnectionStartOK        MethodID = classConnection<<16 | 11
	IDConnectionSecure         MethodID = classConnection<<16 | 20
	IDConnectionSecureOK       MethodID = classConnection<<16 | 21
	IDConnectionTune           MethodID = classConnection<<16 | 30
	IDConnectionTuneOK         MethodID = classConnection<<16 | 31
	IDConnectionOpen           MethodID = classConnection<<16 | 40
	IDConnectionOpenOK         MethodID = classConnection<<16 | 41
	IDConnectionClose          MethodID = classConnection<<16 | 50
	IDConnectionCloseOK        MethodID = classConnection<<16 | 51
	IDConnectionBlocked        MethodID = classConnection<<16 | 60
	IDConnectionUnblocked      MethodID = classConnection<<16 | 61
	IDConnectionUpdateSecret   MethodID = classConnection<<16 | 70
	IDConnectionUpdateSecretOK MethodID = classConnection<<16 | 71
)

// ConnectionStart is connection.start.
type ConnectionStart struct {
	VersionMajor     uint8
	VersionMinor     uint8
	ServerProperties message.Table
	Mechanisms       string
	Locales          string
}

// ID returns IDConnectionStart.
func (*ConnectionStart) ID() MethodID { return IDConnectionStart }

func (m *ConnectionStart) walk(w *walker) {
	w.u8(&m.VersionMajor)
	w.u8(&m.VersionMinor)
	w.table(&m.ServerProperties)
	w.long(&m.Mechanisms)
	w.long(&m.Locales)
}

// ConnectionStartOK is connection.start-ok.
type ConnectionStartOK struct {
	ClientProperties message.Table
	Mechanism        string
	Response         string
	Locale           string
}

// ID returns IDConnectionStartOK.
func (*ConnectionStartOK) ID() MethodID { return IDConnectionStartOK }

func (m *ConnectionStartOK) walk(w *walker) {
	w.table(&m.ClientProperties)
	w.short(&m.Mechanism)
	w.long(&m.Response)
	w.short(&m.Locale)
}

// ConnectionSecure is connection.secure.
type ConnectionSecure struct {
	Challenge string
}

// ID returns IDConnectionSecure.
func (*ConnectionSecure) ID() MethodID { return IDConnectionSecure }

func (m *ConnectionSecure) walk(w *walker) {
	w.long(&m.Challenge)
}

// ConnectionSecureOK is connection.secure-ok.
type ConnectionSecureOK struct {
	Response string
}

// ID returns IDConnectionSecureOK.
func (*ConnectionSecureOK) ID() MethodID { return IDConnectionSecureOK }

func (m *ConnectionSecureOK) walk(w *walker) {
	w.long(&m.Response)
}

// ConnectionTune is connection.tune.
type ConnectionTune struct {
	ChannelMax uint16
	FrameMax   uint32
	Heartbeat  uint16
}

// ID returns IDConnectionTune.
func (*ConnectionTune) ID() MethodID { return IDConnectionTune }

func (m *ConnectionTune) walk(w *walker) {
	w.u16(&m.ChannelMax)
	w.u32(&m.FrameMax)
	w.u16(&m.Heartbeat)
}

// ConnectionTuneOK is connection.tune-ok.
type ConnectionTuneOK struct {
	ChannelMax uint16
	FrameMax   uint32
	Heartbeat  uint16
}

// ID returns IDConnectionTuneOK.
func (*ConnectionTuneOK) ID() MethodID { return IDConnectionTuneOK }

func (m *ConnectionTuneOK) walk(w *walker) {
	w.u16(&m.ChannelMax)
	w.u32(&m.FrameMax)
	w.u16(&m.Heartbeat)
}

// ConnectionOpen is connection.open.
type ConnectionOpen struct {
	VirtualHost string
}

// ID returns IDConnectionOpen.
func (*ConnectionOpen) ID() MethodID { return IDConnectionOpen }

func (m *ConnectionOpen) walk(w *walker) {
	w.short(&m.VirtualHost)
	w.short(new(string))
	w.u8(new(uint8))
}

// ConnectionOpenOK is connection.open-ok.
type ConnectionOpenOK struct{}

// ID returns IDConnectionOpenOK.
func (*ConnectionOpenOK) ID() MethodID { return IDConnectionOpenOK }

func (m *ConnectionOpenOK) walk(w *walker) {
	w.short(new(string))
}

// ConnectionClose is connection.close.
type ConnectionClose struct {
	Code  ReplyCode
	Text  string
	Cause MethodID
}

// ID returns IDConnectionClose.
func (*ConnectionClose) ID() MethodID { return IDConnectionClose }

func (m *ConnectionClose) walk(w *walker) {
	w.u16((*uint16)(&m.Code))
	w.short(&m.Text)
	w.u32((*uint32)(&m.Cause))
}

// ConnectionCloseOK is connection.close-ok.
type ConnectionCloseOK struct{}

// ID returns IDConnectionCloseOK.
func (*ConnectionCloseOK) ID() MethodID { return IDConnectionCloseOK }

func (m *ConnectionCloseOK) walk(w *walker) {}

// ConnectionBlocked is connection.blocked.
type ConnectionBlocked struct {
	Reason string
}

// ID returns IDConnectionBlocked.
func (*ConnectionBlocked) ID() MethodID { return IDConnectionBlocked }

func (m *ConnectionBlocked) walk(w *walker) {
	w.short(&m.Reason)
}

// ConnectionUnblocked is connection.unblocked.
type ConnectionUnblocked struct{}

// ID returns IDConnectionUnblocked.
func (*ConnectionUnblocked) ID() MethodID { return IDConnectionUnblocked }

func (m *ConnectionUnblocked) walk(w *walker) {}

// ConnectionUpdateSecret is connection.update-secret.
type ConnectionUpdateSecret struct {
	Secret string
	Reason string
}

// ID returns IDConnectionUpdateSecret.
func (*ConnectionUpdateSecret) ID() MethodID { return IDConnectionUpdateSecret }

func (m *ConnectionUpdateSecret) walk(w *walker) {
	w.long(&m.Secret)
	w.short(&m.Reason)
}

// ConnectionUpdateSecretOK is connection.update-secret-ok.
type ConnectionUpdateSecretOK struct{}

// ID returns IDConnectionUpdateSecretOK.
func (*ConnectionUpdateSecretOK) ID() MethodID { return IDConnectionUpdateSecretOK }

func (m *ConnectionUpdateSecretOK) walk(w *walker) {}
