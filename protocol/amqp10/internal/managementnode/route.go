package managementnode

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/tandemq/tandemq/core/command"
	"github.com/tandemq/tandemq/core/message"
)

// maxExplanation bounds an error's text, which may quote the request.
const maxExplanation = 1024

// A response has an HTTP status, and a value tree as its body.
type response struct {
	status int
	body   any
}

func failure(status int, format string, args ...any) response {
	explanation := fmt.Sprintf(format, args...)
	return response{status, text(explanation[:min(len(explanation), maxExplanation)])}
}

// refusal reports a refusal by the core. Only a few have the same status whatever the request.
func refusal(err *command.Error, status int) response {
	if err.Code == command.AccessRefused || err.Code == command.LimitExceeded {
		status = http.StatusForbidden
	}
	return failure(status, "%s", err.Text)
}

// text makes a name that came over AMQP 0-9-1 fit for a string of AMQP 1.0.
func text(s string) string { return strings.ToValidUTF8(s, "\uFFFD") }

// answer is the plan of a request that needs no command.
func answer(r response) plan {
	return plan{respond: func([]command.Reply) response { return r }}
}

// single is the plan of a request that needs one command.
func single(cmd command.Command, respond func(command.Reply) response) plan {
	return plan{
		commands: []command.Command{cmd},
		respond:  func(replies []command.Reply) response { return respond(replies[0]) },
	}
}

func noContent(r command.Reply) response {
	if r.Err != nil {
		return refusal(r.Err, http.StatusBadRequest)
	}
	return response{status: http.StatusNoContent}
}

func (n *Node) renew(body any) response {
	token, ok := message.Text(body)
	if !ok {
		return failure(http.StatusBadRequest, "the request's body must be an amqp-value that holds the token as binary")
	}
	if err := n.config.Renew(token); err != nil {
		return failure(http.StatusUnauthorized, "%v", err)
	}
	return response{status: http.StatusNoContent}
}

func (n *Node) route(method, target string, body any) plan {
	path, query, _ := strings.Cut(target, "?")
	segments := strings.Split(path, "/")
	var segment string
	if len(segments) > 2 {
		segment, segments[2] = segments[2], "*"
	}
	f := &form{}
	var p plan
	switch method + " " + strings.Join(segments, "/") {
	case "GET /queues/*":
		p = n.getQueue(f.pathName(segment))
	case "PUT /queues/*":
		p = n.putQueue(f.pathName(segment), f.of(body))
	case "DELETE /queues/*":
		p = n.deleteQueue(f.pathName(segment))
	case "DELETE /queues/*/messages":
		p = n.purgeQueue(f.pathName(segment))
	case "PUT /exchanges/*":
		p = n.putExchange(f.pathName(segment), f.of(body))
	case "DELETE /exchanges/*":
		p = single(&command.DeleteExchange{On: n.config.On, Name: f.pathName(segment)}, noContent)
	case "POST /bindings":
		p = n.postBinding(f.of(body))
	case "GET /bindings":
		p = n.getBindings(f.ofPairs(query, "&", url.QueryUnescape))
	case "DELETE /bindings/*":
		p = n.deleteBinding(f.ofPairs(segment, ";", url.PathUnescape))
	case "PUT /auth/*":
		if segment == "tokens" && n.config.Renew != nil {
			return answer(n.renew(body))
		}
		fallthrough
	default:
		return answer(failure(http.StatusNotImplemented, "the management node does not support %q on %q", method, target))
	}
	if err := f.finish(); err != nil {
		return answer(failure(http.StatusBadRequest, "%v", err))
	}
	return p
}
