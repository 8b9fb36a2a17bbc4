package relay

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"time"

	amqp10 "github.com/Azure/go-amqp"

	"github.com/tandemq/tandemq/protocol/amqp10/codec10"
	"github.com/tandemq/tandemq/shovel/internal/spec"
)

func (r *Relay) open10(l link) (*amqp10.Conn, error) {
	u := l.uri
	host, _, _ := net.SplitHostPort(u.Address)
	if u.VHost != "/" {
		host = "vhost:" + u.VHost
	}
	options := &amqp10.ConnOptions{
		HostName: cmp.Or(u.Hostname, host), ContainerID: u.ContainerID, IdleTimeout: cmp.Or(2*u.Heartbeat, -1), WriteTimeout: -1,
		MaxFrameSize: uint32(u.FrameMax), MaxSessions: uint16(u.ChannelMax), Properties: r.clientProperties(),
		SASLType: map[string]amqp10.SASLType{
			spec.Plain: amqp10.SASLTypePlain(u.User, u.Password), spec.External: amqp10.SASLTypeExternal(""), spec.Anonymous: amqp10.SASLTypeAnonymous(),
		}[u.Mechanisms[0]],
	}
	conn, err := amqp10.NewConn(l.ctx, l.socket, options)
	if err != nil {
		return nil, readable(err)
	}
	go func() {
		<-conn.Done()
		l.fail(cmp.Or(readable(conn.Err()), net.ErrClosed))
	}()
	return conn, nil
}

// attach10 calls attach, and again if the address is that of a missing queue
// which can be declared. The form /queue/NAME declares one.
func attach10(l link, conn *amqp10.Conn, end *spec.End, attach func(*amqp10.Session, string) error) (closer func(), _ error) {
	try := func(address string) error {
		session, err := conn.NewSession(l.ctx, nil) // RabbitMQ ends the one on which it refuses a link
		if err != nil {
			return err
		}
		closer = func() { _ = session.Close(l.ctx); _ = conn.Close() }
		return attach(session, address)
	}
	err := try(end.Address)
	address, _ := codec10.ParseAddress(end.Address)
	if e, ok := errors.AsType[*amqp10.Error](err); ok && e.Condition == amqp10.ErrCondNotFound && address.Kind == codec10.AddressQueue && !end.Predeclared {
		if try("/queue/"+address.Name) == nil {
			err = nil
		}
	}
	return closer, readable(err)
}

// readable words a peer's error for operators.
func readable(err error) error {
	if e, ok := errors.AsType[*amqp10.Error](err); ok {
		return fmt.Errorf("%s: %s", e.Condition, e.Description)
	}
	return err
}

func (r *Relay) openSource10(l link) (*source, error) {
	conn, err := r.open10(l)
	if err != nil {
		return nil, err
	}
	options := &amqp10.ReceiverOptions{Name: r.Source.ConsumerName, Credit: int32(r.prefetch()), RequestedSenderSettleMode: amqp10.SenderSettleModeUnsettled.Ptr()}
	if offset, ok := r.Source.ConsumerArgs["x-stream-offset"]; ok {
		options.Filters = []amqp10.LinkFilter{amqp10.NewLinkFilter("rabbitmq:stream-offset-spec", 0, offset)}
	}
	if priority, ok := r.Source.ConsumerArgs["x-priority"].(int64); ok {
		options.Properties = map[string]any{"rabbitmq:priority": int32(priority)}
	}
	var receiver *amqp10.Receiver
	closer, err := attach10(l, conn, &r.Source.End, func(session *amqp10.Session, address string) (err error) {
		receiver, err = session.NewReceiver(l.ctx, address, options)
		return err
	})
	if err != nil {
		return nil, err
	}
	s := &source{link: l, deliveries: make(chan *parcel, r.prefetch()), close: closer}
	s.ack = func(parcels []*parcel) error {
		for _, p := range parcels {
			if err := receiver.AcceptMessage(l.ctx, p.from10); err != nil {
				return sourceError(err)
			}
		}
		return nil
	}
	go func() {
		for {
			m, err := receiver.Receive(l.ctx, nil)
			if err != nil {
				l.fail(sourceError(err))
				return
			}
			s.deliver(&parcel{from10: m, size: sizeOf(m.Data) + sizeOf(m.Value) + sizeOf(m.Sequence) + sizeOf(m.ApplicationProperties)})
		}
	}()
	return s, nil
}

// sourceError recognises a link that the client itself has closed, which it does over a message that it cannot decode.
func sourceError(err error) error {
	if e, ok := errors.AsType[*amqp10.LinkError](err); ok && e.RemoteErr == nil && e.Error() != new(amqp10.LinkError).Error() {
		return fmt.Errorf("%w: %w", errUnreadable, err)
	}
	return readable(err)
}

func (r *Relay) openSink10(l link) (*sink, error) {
	conn, err := r.open10(l)
	if err != nil {
		return nil, err
	}
	options := &amqp10.SenderOptions{SettlementMode: amqp10.SenderSettleModeSettled.Ptr()}
	if r.AckMode == spec.OnConfirm {
		options.SettlementMode = amqp10.SenderSettleModeUnsettled.Ptr()
	}
	var sender *amqp10.Sender
	closer, err := attach10(l, conn, &r.Dest.End, func(session *amqp10.Session, address string) (err error) {
		sender, err = session.NewSender(l.ctx, address, options)
		return err
	})
	return &sink{link: l, send: func(batch []*parcel) error { return r.send10(l, sender, batch) }, close: closer}, err
}

func (r *Relay) send10(l link, sender *amqp10.Sender, batch []*parcel) (err error) {
	receipts := make([]amqp10.SendReceipt, 0, len(batch))
	for i := 0; i < len(batch) && err == nil; i++ {
		var m *amqp10.Message
		var receipt amqp10.SendReceipt
		if m, err = r.prepare10(batch[i]); err != nil {
			break
		} else if r.AckMode != spec.OnConfirm {
			err = sender.Send(l.ctx, m, nil)
			batch[i].arrived = err == nil
		} else if receipt, err = sender.SendWithReceipt(l.ctx, m, nil); err == nil {
			receipts = append(receipts, receipt)
		}
	}
	for i := range receipts {
		state, failed := receipts[i].Wait(l.ctx)
		if failed != nil {
			err = failed
			break
		}
		_, batch[i].arrived = state.(*amqp10.StateAccepted)
		if !batch[i].arrived && err == nil {
			err = refusalOf(state)
		}
	}
	return l.explain(readable(err))
}

func refusalOf(state amqp10.DeliveryState) refusal {
	switch s := state.(type) {
	case *amqp10.StateReleased:
		return "it is released, as when it is routed to no queue"
	case *amqp10.StateRejected:
		if s.Error != nil {
			return refusal("it is rejected with " + readable(s.Error).Error())
		}
	}
	return "it is not accepted"
}

func (r *Relay) prepare10(p *parcel) (*amqp10.Message, error) {
	m, err := p.as10()
	if err != nil {
		return nil, err
	}
	to := &r.Dest
	if len(to.Properties) > 0 {
		m.Properties = new(*cmp.Or(m.Properties, &amqp10.MessageProperties{}))
		for _, set := range to.Properties {
			set(m.Properties)
		}
	}
	if len(to.ApplicationProperties) > 0 {
		merged := map[string]any{}
		maps.Copy(merged, m.ApplicationProperties)
		maps.Copy(merged, to.ApplicationProperties)
		m.ApplicationProperties = merged
	}
	if len(to.Annotations) == 0 && !to.ForwardHeaders && !to.TimestampHeader {
		return m, nil
	}
	annotations := amqp10.Annotations{}
	maps.Copy(annotations, m.Annotations)
	for name, value := range to.Annotations {
		annotations[name] = value
	}
	if to.ForwardHeaders {
		annotations["x-opt-shovelled-by"], annotations["x-opt-shovel-type"] = r.By, "dynamic"
		annotations["x-opt-shovel-name"], annotations["x-opt-shovel-vhost"] = r.Name, r.VHost
	}
	if to.TimestampHeader {
		annotations["x-opt-shovelled-timestamp"] = time.Now().UnixMilli()
	}
	m.Annotations = annotations
	return m, nil
}
