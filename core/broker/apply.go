package broker

import (
	"fmt"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/store"
)

// applyCommand takes and returns a channel that is likely to be the next command's too.
func (m *Machine) applyCommand(id command.ConnID, ch *channel, cmd command.Command) (_ *channel, waits bool) {
	switch c := cmd.(type) {
	case *command.Publish: // spares the commonest command a look-up of its interface
		return m.applyOnChannel(id, ch, &c.On, cmd)
	case *command.CloseChannel: // it is answered even if its channel has gone
	case command.ChannelCommand:
		return m.applyOnChannel(id, ch, c.Address(), cmd)
	case command.Admin:
		var r command.Reply
		err := m.execute(id, nil, cmd, &r)
		if err != errWait {
			r.Err = err
			m.answer(id, 0, r)
		}
		m.env.Charge(stepsPerObject)
		return ch, err == errWait
	}
	return ch, m.execute(id, nil, cmd, nil) == errWait
}

func (m *Machine) applyOnChannel(id command.ConnID, ch *channel, on *command.On, cmd command.Command) (_ *channel, waits bool) {
	if ch == nil || ch.number != on.Channel || ch.gone || ch.suspended() || ch.conn.gone {
		ch = m.channel(id, on.Channel)
	}
	if ch == nil {
		return nil, false
	}
	m.env.Charge(ch.conn.rights.CheckSteps())
	err := m.execute(id, ch, cmd, nil)
	if err != nil && err != errWait {
		m.fail(ch, *on, err)
	}
	return ch, err == errWait
}

// execute is the one place that says what carries out each command. ch is nil
// unless the command is on a channel, and only an admin command fills in r.
func (m *Machine) execute(id command.ConnID, ch *channel, cmd command.Command, r *command.Reply) (err *command.Error) {
	switch c := cmd.(type) {
	// On a channel.
	case *command.Publish:
		err = m.publish(ch, c)
	case *command.Settle:
		err = m.settleRange(ch, c)
	case *command.DeclareExchange:
		err = m.declareExchange(ch, c)
	case *command.DeleteExchange:
		err = m.deleteNamedExchange(ch, c)
	case *command.DeclareQueue:
		err = m.declareQueue(ch, c)
	case *command.DeleteQueue:
		err = m.deleteNamedQueue(ch, c)
	case *command.PurgeQueue:
		err = m.purgeQueue(ch, c)
	case *command.Bind:
		err = m.bind(ch, c)
	case *command.Describe:
		err = m.describe(ch, c)
	case *command.Target:
		err = m.setTarget(ch, c)
	case *command.Consume:
		err = m.consume(ch, c)
	case *command.Cancel:
		err = m.cancel(ch, c)
	case *command.Credit:
		err = m.credit(ch, c)
	case *command.Prefetch:
		err = m.setPrefetch(ch, c)
	case *command.Pause:
		err = m.pause(ch, c)
	case *command.Get:
		err = m.get(ch, c)
	case *command.Commit:
		m.whole(func() { err = m.commit(ch, c) })
	case *command.Rollback:
		err = m.rollback(ch, c)
	case *command.Attach:
		err = m.attach(ch, c)
	case *command.FindLink:
		err = m.findLink(ch, c)
	case *command.ResumeDeliveries:
		err = m.resumeDeliveries(ch, c)
	case *command.ResumePublishes:
		err = m.resumePublishes(ch, c)
	case *command.Forget:
		err = m.forgetReceipts(ch, c)
	case *command.Move:
		err = m.move(ch, c)
	case *command.CancelDelayed:
		err = m.cancelDelayed(ch, c)

	// For a connection or a node. These see to their own answers.
	case *command.OpenConnection:
		m.openConnection(id, c)
	case *command.RenewToken:
		m.renewToken(id, c)
	case *command.CloseConnection:
		m.closeConnectionOf(id)
	case *command.OpenChannel:
		m.openChannel(id, c)
	case *command.CloseChannel:
		m.closeChannelOf(id, c)
	case *command.Converted:
		m.countConversions(id, c)
	case *command.Grant:
		m.grant(id, c)
	case *command.EndSession:
		m.endSession(id, c)
	case *command.Resume: // it means something only at the start of a batch
	case *command.Await:
		err = m.await(id, c)
	case *command.Tick:
		m.tick()
	case *command.NodeUp:
		m.nodeUp(c)
	case *command.NodeDown:
		m.nodeDown(c)
	case *command.Alarm:
		m.raiseAlarm(c)
	case *command.Restart:
		m.restart()
	case *command.Shutdown:
		m.shutdown()

	// Admin commands.
	case *command.PutUser:
		*r, err = m.putUser(c)
	case *command.DeleteUser:
		*r, err = m.deleteUser(c)
	case *command.SetPermission:
		*r, err = m.setPermission(c)
	case *command.SetTopicPermission:
		*r, err = m.setTopicPermission(c)
	case *command.SetLimit:
		*r, err = m.setLimit(c)
	case *command.Evict:
		*r, err = m.evictClient(c)
	case *command.DeleteLinks:
		*r, err = m.deleteLinks(c)
	case *command.PutVHost:
		*r, err = m.putVHost(c)
	case *command.DeleteVHost:
		*r, err = m.deleteVHost(c)
	case *command.SetPolicy:
		*r, err = m.setPolicy(c)
	case *command.SetParameter:
		*r, err = m.setParameter(c)
	case *command.Import:
		*r, err = m.importWhole(c)
	default:
		panic(fmt.Sprintf("broker: nothing carries out the command %T", cmd))
	}
	return err
}

func (m *Machine) fail(ch *channel, on command.On, err *command.Error) {
	if !on.Soft {
		m.closeChannel(ch)
	}
	m.tell(ch, command.Effect{Kind: command.Failed, Reply: &command.Reply{Ref: on.Ref, Err: err}})
}

func (m *Machine) reply(ch *channel, on command.On, r command.Reply) {
	r.Ref = on.Ref
	m.tell(ch, command.Effect{Kind: command.Replied, Reply: &r})
}

// tell emits an effect that may reveal any change so far, and so waits for all.
func (m *Machine) tell(ch *channel, e command.Effect) {
	e.After = m.barrier()
	m.emit(ch, e)
}

func (m *Machine) emit(ch *channel, e command.Effect) {
	e.Conn, e.Channel = ch.conn.id, ch.number
	m.effects = append(m.effects, e)
}

// barrier is the epoch by which every durable change so far is on disk.
func (m *Machine) barrier() store.Epoch {
	if m.Unsaved() {
		return m.env.Store.Open()
	}
	return m.env.Store.Latest()
}
