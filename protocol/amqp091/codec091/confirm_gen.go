// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

// The methods of class confirm.
const (
	IDConfirmSelect   MethodID = classConfirm<<16 | 10
	IDConfirmSelectOK MethodID = classConfirm<<16 | 11
)

// ConfirmSelect is confirm.select.
type ConfirmSelect struct {
	NoWait bool
}

// ID returns IDConfirmSelect.
func (*ConfirmSelect) ID() MethodID { return IDConfirmSelect }

func (m *ConfirmSelect) walk(w *walker) {
	w.bits(&m.NoWait)
}

// ConfirmSelectOK is confirm.select-ok.
type ConfirmSelectOK struct{}

// ID returns IDConfirmSelectOK.
func (*ConfirmSelectOK) ID() MethodID { return IDConfirmSelectOK }

func (m *ConfirmSelectOK) walk(w *walker) {}
