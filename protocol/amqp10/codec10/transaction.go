package codec10

// What a transaction coordinator can offer.
const (
	LocalTransactions       Symbol = "amqp:local-transactions"
	DistributedTransactions Symbol = "amqp:distributed-transactions"
	PromotableTransactions  Symbol = "amqp:promotable-transactions"
	MultiTxnsPerSession     Symbol = "amqp:multi-txns-per-ssn"
	MultiSessionsPerTxn     Symbol = "amqp:multi-ssns-per-txn"
)

// A Coordinator is the target of a link that controls transactions.
type Coordinator struct{ Capabilities []Symbol }

func (c *Coordinator) walk(w *walker) {
	outer := w.begin(DescCoordinator)
	w.symbols(&c.Capabilities)
	w.end(outer)
}

// Declare, as the value of a message to a coordinator, starts a transaction.
type Declare struct{ GlobalID any }

func (d *Declare) walk(w *walker) {
	outer := w.begin(DescDeclare)
	w.value(&d.GlobalID)
	w.end(outer)
}

// Discharge commits a transaction, or rolls it back if Fail is set.
type Discharge struct {
	TxnID []byte
	Fail  bool
}

func (d *Discharge) walk(w *walker) {
	outer := w.begin(DescDischarge)
	w.require("txn-id").binary(&d.TxnID)
	w.bool(&d.Fail)
	w.end(outer)
}
