package amqp091

import (
	"math"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/protocol"
	"github.com/tandemq/tandemq/protocol/amqp091/codec091"
)

// heldOverhead stands for the memory that a held publish takes besides its data.
const heldOverhead = 160

// A transaction holds publishes until the commit. The core holds its acks.
type transaction struct {
	// number is 0 unless the channel is transactional.
	number    uint32
	publishes protocol.Posted
	bytes     int
	// exchange is that of the last publish.
	exchange string
}

func (ch *channel) selectTransactions() *fault {
	if ch.nextConfirm != 0 {
		return faultf(codec091.PreconditionFailed, "cannot switch from confirm to tx mode")
	}
	if ch.inserting {
		return cannotInsertInTransaction()
	}
	if ch.txn.number == 0 {
		ch.beginTransaction()
	}
	ch.answerInTurn(ch.on(codec091.IDTxSelect, false))
	return nil
}

func (ch *channel) beginTransaction() {
	ch.conn.lastTxn = ch.conn.lastTxn%math.MaxUint32 + 1
	ch.txn.number = ch.conn.lastTxn
}

// endPosting drops what the transaction still holds.
func (ch *channel) endPosting() {
	ch.txn.publishes.Drop(ch.conn.Conn)
	ch.conn.txnBytes -= ch.txn.bytes
	ch.txn = transaction{}
}

func (ch *channel) hold(p *command.Publish) *fault {
	c, txn, exchange := ch.conn, &ch.txn, p.Message.Exchange
	size := heldOverhead + p.Message.Size()
	if limit := c.Config.Limits.TransactionBytes; c.txnBytes+size > limit {
		return faultf(codec091.PreconditionFailed, "open transactions would hold %d bytes, a connection's limit is %d (max-transaction-size)", c.txnBytes+size, limit)
	}
	// Clients expect to hear of a missing exchange at once, not at the commit.
	if exchange != "" && exchange != txn.exchange {
		c.Submit(&command.Target{On: p.On, Name: exchange, IsExchange: true})
	}
	txn.exchange = exchange
	txn.bytes += size
	c.txnBytes += size
	return noRoom(txn.publishes.Add(c.Conn, p, size))
}

// endTransaction serves tx.commit and tx.rollback.
func (ch *channel) endTransaction(id codec091.MethodID) *fault {
	if ch.txn.number == 0 {
		return faultf(codec091.PreconditionFailed, "channel is not transactional")
	}
	if id == codec091.IDTxCommit {
		publishes, err := ch.txn.publishes.Finish(ch.conn.Conn)
		if err != nil {
			return noRoom(err)
		}
		ch.conn.Submit(&command.Commit{On: ch.on(id, false), Txn: ch.txn.number, Publishes: publishes, MaxEnqueues: ch.conn.CommitEnqueues()})
	} else {
		ch.conn.Submit(&command.Rollback{On: ch.on(id, false), Txn: ch.txn.number})
	}
	ch.endPosting()
	ch.beginTransaction()
	return nil
}
