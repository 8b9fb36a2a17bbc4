// Code generated from internal/generate/methods.txt. DO NOT EDIT.

package codec091

// lookup returns a method's name and an empty one, or nil.
func lookup(id MethodID) (string, Method) {
	switch id {
	case IDConnectionStart:
		return "connection.start", new(ConnectionStart)
	case IDConnectionStartOK:
		return "connection.start-ok", new(ConnectionStartOK)
	case IDConnectionSecure:
		return "connection.secure", new(ConnectionSecure)
	case IDConnectionSecureOK:
		return "connection.secure-ok", new(ConnectionSecureOK)
	case IDConnectionTune:
		return "connection.tune", new(ConnectionTune)
	case IDConnectionTuneOK:
		return "connection.tune-ok", new(ConnectionTuneOK)
	case IDConnectionOpen:
		return "connection.open", new(ConnectionOpen)
	case IDConnectionOpenOK:
		return "connection.open-ok", new(ConnectionOpenOK)
	case IDConnectionClose:
		return "connection.close", new(ConnectionClose)
	case IDConnectionCloseOK:
		return "connection.close-ok", new(ConnectionCloseOK)
	case IDConnectionBlocked:
		return "connection.blocked", new(ConnectionBlocked)
	case IDConnectionUnblocked:
		return "connection.unblocked", new(ConnectionUnblocked)
	case IDConnectionUpdateSecret:
		return "connection.update-secret", new(ConnectionUpdateSecret)
	case IDConnectionUpdateSecretOK:
		return "connection.update-secret-ok", new(ConnectionUpdateSecretOK)
	case IDChannelOpen:
		return "channel.open", new(ChannelOpen)
	case IDChannelOpenOK:
		return "channel.open-ok", new(ChannelOpenOK)
	case IDChannelFlow:
		return "channel.flow", new(ChannelFlow)
	case IDChannelFlowOK:
		return "channel.flow-ok", new(ChannelFlowOK)
	case IDChannelClose:
		return "channel.close", new(ChannelClose)
	case IDChannelCloseOK:
		return "channel.close-ok", new(ChannelCloseOK)
	case IDAccessRequest:
		return "access.request", new(AccessRequest)
	case IDAccessRequestOK:
		return "access.request-ok", new(AccessRequestOK)
	case IDExchangeDeclare:
		return "exchange.declare", new(ExchangeDeclare)
	case IDExchangeDeclareOK:
		return "exchange.declare-ok", new(ExchangeDeclareOK)
	case IDExchangeDelete:
		return "exchange.delete", new(ExchangeDelete)
	case IDExchangeDeleteOK:
		return "exchange.delete-ok", new(ExchangeDeleteOK)
	case IDExchangeBind:
		return "exchange.bind", new(ExchangeBind)
	case IDExchangeBindOK:
		return "exchange.bind-ok", new(ExchangeBindOK)
	case IDExchangeUnbind:
		return "exchange.unbind", new(ExchangeUnbind)
	case IDExchangeUnbindOK:
		return "exchange.unbind-ok", new(ExchangeUnbindOK)
	case IDQueueDeclare:
		return "queue.declare", new(QueueDeclare)
	case IDQueueDeclareOK:
		return "queue.declare-ok", new(QueueDeclareOK)
	case IDQueueBind:
		return "queue.bind", new(QueueBind)
	case IDQueueBindOK:
		return "queue.bind-ok", new(QueueBindOK)
	case IDQueuePurge:
		return "queue.purge", new(QueuePurge)
	case IDQueuePurgeOK:
		return "queue.purge-ok", new(QueuePurgeOK)
	case IDQueueDelete:
		return "queue.delete", new(QueueDelete)
	case IDQueueDeleteOK:
		return "queue.delete-ok", new(QueueDeleteOK)
	case IDQueueUnbind:
		return "queue.unbind", new(QueueUnbind)
	case IDQueueUnbindOK:
		return "queue.unbind-ok", new(QueueUnbindOK)
	case IDBasicQos:
		return "basic.qos", new(BasicQos)
	case IDBasicQosOK:
		return "basic.qos-ok", new(BasicQosOK)
	case IDBasicConsume:
		return "basic.consume", new(BasicConsume)
	case IDBasicConsumeOK:
		return "basic.consume-ok", new(BasicConsumeOK)
	case IDBasicCancel:
		return "basic.cancel", new(BasicCancel)
	case IDBasicCancelOK:
		return "basic.cancel-ok", new(BasicCancelOK)
	case IDBasicPublish:
		return "basic.publish", new(BasicPublish)
	case IDBasicReturn:
		return "basic.return", new(BasicReturn)
	case IDBasicDeliver:
		return "basic.deliver", new(BasicDeliver)
	case IDBasicGet:
		return "basic.get", new(BasicGet)
	case IDBasicGetOK:
		return "basic.get-ok", new(BasicGetOK)
	case IDBasicGetEmpty:
		return "basic.get-empty", new(BasicGetEmpty)
	case IDBasicAck:
		return "basic.ack", new(BasicAck)
	case IDBasicReject:
		return "basic.reject", new(BasicReject)
	case IDBasicRecoverAsync:
		return "basic.recover-async", new(BasicRecoverAsync)
	case IDBasicRecover:
		return "basic.recover", new(BasicRecover)
	case IDBasicRecoverOK:
		return "basic.recover-ok", new(BasicRecoverOK)
	case IDBasicNack:
		return "basic.nack", new(BasicNack)
	case IDConfirmSelect:
		return "confirm.select", new(ConfirmSelect)
	case IDConfirmSelectOK:
		return "confirm.select-ok", new(ConfirmSelectOK)
	case IDTxSelect:
		return "tx.select", new(TxSelect)
	case IDTxSelectOK:
		return "tx.select-ok", new(TxSelectOK)
	case IDTxCommit:
		return "tx.commit", new(TxCommit)
	case IDTxCommitOK:
		return "tx.commit-ok", new(TxCommitOK)
	case IDTxRollback:
		return "tx.rollback", new(TxRollback)
	case IDTxRollbackOK:
		return "tx.rollback-ok", new(TxRollbackOK)
	}
	return "", nil
}
