// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

// The methods of class tx.
const (
	IDTxSelect     MethodID = classTx<<16 | 10
	IDTxSelectOK   MethodID = classTx<<16 | 11
	IDTxCommit     MethodID = classTx<<16 | 20
	IDTxCommitOK   MethodID = classTx<<16 | 21
	IDTxRollback   MethodID = classTx<<16 | 30
	IDTxRollbackOK MethodID = classTx<<16 | 31
)

// TxSelect is tx.select.
type TxSelect struct{}

// ID returns IDTxSelect.
func (*TxSelect) ID() MethodID { return IDTxSelect }

func (m *TxSelect) walk(w *walker) {}

// TxSelectOK is tx.select-ok.
type TxSelectOK struct{}

// ID returns IDTxSelectOK.
func (*TxSelectOK) ID() MethodID { return IDTxSelectOK }

func (m *TxSelectOK) walk(w *walker) {}

// TxCommit is tx.commit.
type TxCommit struct{}

// ID returns IDTxCommit.
func (*TxCommit) ID() MethodID { return IDTxCommit }

func (m *TxCommit) walk(w *walker) {}

// TxCommitOK is tx.commit-ok.
type TxCommitOK struct{}

// ID returns IDTxCommitOK.
func (*TxCommitOK) ID() MethodID { return IDTxCommitOK }

func (m *TxCommitOK) walk(w *walker) {}

// TxRollback is tx.rollback.
type TxRollback struct{}

// ID returns IDTxRollback.
func (*TxRollback) ID() MethodID { return IDTxRollback }

func (m *TxRollback) walk(w *walker) {}

// TxRollbackOK is tx.rollback-ok.
type TxRollbackOK struct{}

// ID returns IDTxRollbackOK.
func (*TxRollbackOK) ID() MethodID { return IDTxRollbackOK }

func (m *TxRollbackOK) walk(w *walker) {}
