package management

import (
	"math"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
)

func (s *Server) routeQueues() {
	s.handle("GET queues queues/detailed queues/{vhost}", listQueues)
	s.handle("GET queues/{vhost}/{name}", func(r *request) (any, error) {
		queue, err := r.Queue(r.vhost(), r.name(), math.MaxInt)
		return r.long(&queue), err
	})
	s.handle("PUT queues/{vhost}/{name}", withBody(func(r *request, q api.QueueSettings) (any, error) {
		q.VHost, q.Name = r.vhost(), r.name()
		return put(r.DeclareQueue(q))
	}))
	s.handle("DELETE queues/{vhost}/{name}", func(r *request) (any, error) {
		ifEmpty, ifUnused := r.flag("if-empty"), r.flag("if-unused")
		if r.malformed != nil {
			return nil, r.malformed
		}
		return done(r.DeleteQueue(r.vhost(), r.name(), ifEmpty, ifUnused))
	})
	s.handle("DELETE queues/{vhost}/{name}/contents", func(r *request) (any, error) {
		_, err := r.PurgeQueue(r.vhost(), r.name())
		return done(err)
	})
	s.handle("POST queues/{vhost}/{name}/get", withBody(func(r *request, get api.GetRequest) (any, error) {
		return r.Get(r.vhost(), r.name(), get)
	}, "count", "ackmode", "encoding"))

	s.handle("GET queues/{vhost}/{name}/messages", withPaging(func(r *request, p admin.Paging) (any, error) {
		return r.Browse(r.vhost(), r.name(), p)
	}))
	s.handle("POST queues/{vhost}/{name}/move", withExactBody(func(r *request, move api.MoveRequest) (any, error) {
		return r.Move(r.vhost(), r.name(), move)
	}))
	s.handle("POST queues/{vhost}/{name}/replay", withExactBody(func(r *request, move api.MoveRequest) (any, error) {
		return r.Replay(r.vhost(), r.name(), move)
	}))
	s.routeDelayed("queues/{vhost}/{name}", func(r *request) admin.Holder { return admin.Holder{VHost: r.vhost(), Name: r.name()} })
}

func listQueues(r *request) (any, error) {
	q, err := r.listQuery()
	if err != nil {
		return nil, err
	}
	if q.Page == 0 {
		return bareList(r, r.Queues(r.vhost(), q)), nil
	}
	page, err := r.QueuePage(r.vhost(), q)
	return pageOfList(r, page), err
}

func (s *Server) routeDelayed(root string, holder func(*request) admin.Holder) {
	s.handle("GET "+root+"/delayed", withPaging(func(r *request, p admin.Paging) (any, error) { return r.Delayed(holder(r), p) }))
	s.handle("POST "+root+"/delayed/cancel", withExactBody(func(r *request, cancel api.CancelRequest) (any, error) {
		return r.CancelDelayed(holder(r), cancel)
	}))
}

func withPaging(handle func(*request, admin.Paging) (any, error)) handler {
	return func(r *request) (any, error) {
		p := admin.Paging{Cursor: r.query.Get("cursor"), Count: r.number("count"), Truncate: r.number("truncate")}
		if r.malformed != nil {
			return nil, r.malformed
		}
		return handle(r, p)
	}
}
