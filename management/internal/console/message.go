package console

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
)

const (
	messagesPerPage = 20
	// A page of messages shows so much of each body, and the page of one message so much.
	listedBodyBytes = 4 << 10
	singleBodyBytes = 1 << 20
	previewLength   = 120
)

// A holder is the queue or the exchange that a page is about, as its heading shows it.
type holder struct {
	Kind, VHost, Name, Type string
	Ready, Delayed          uint64
}

func queueHolder(q api.Queue) holder {
	return holder{api.ToQueue, q.VHost, q.Name, q.Type, q.Ready, q.Delayed}
}

func exchangeHolder(x api.Exchange) holder {
	return holder{api.ToExchange, x.VHost, x.Name, x.Type, 0, x.Delayed}
}

func (v *visit) holder() admin.Holder {
	return admin.Holder{VHost: v.vhost(), Name: v.name(), IsExchange: strings.HasPrefix(v.page.path, "/exchange")}
}

// holderOnly loads a page that has nothing else but forms.
func holderOnly(v *visit) (data, error) {
	if v.holder().IsExchange {
		x, err := v.caller.Exchange(v.vhost(), v.name())
		return data{"Holder": exchangeHolder(x)}, err
	}
	q, err := v.caller.Queue(v.vhost(), v.name(), 0)
	return data{"Holder": queueHolder(q)}, err
}

func browseQueue(v *visit) (data, error) {
	return browse(v, false, func(p admin.Paging) (api.MessagePage, error) { return v.caller.Browse(v.vhost(), v.name(), p) })
}

func browseDelayed(v *visit) (data, error) {
	return browse(v, true, func(p admin.Paging) (api.MessagePage, error) { return v.caller.Delayed(v.holder(), p) })
}

func browse(v *visit, delayed bool, fetch func(admin.Paging) (api.MessagePage, error)) (data, error) {
	shown, err := holderOnly(v)
	if err != nil {
		return nil, err
	}
	paging, id := admin.Paging{Cursor: v.Param("from"), Count: messagesPerPage, Truncate: listedBodyBytes}, v.Param("id")
	if id != "" {
		paging = admin.Paging{Cursor: id, Count: 1, Truncate: singleBodyBytes}
	}
	found, err := fetch(paging)
	if id != "" && len(found.Items) > 0 && found.Items[0].ID != id {
		found.Items = nil // it has left, and this is the one after it
	}
	shown["Messages"], shown["Next"], shown["Delayed"] = found.Items, found.Next, delayed
	return shown, err
}

// A body is a payload as text, or as a hex dump if it is none.
type body struct {
	Text        string
	Shown       int
	Binary, Cut bool
}

func showBody(p api.Payload) body {
	if p.Encoding != api.AsBase64 {
		return body{Text: p.Payload, Shown: len(p.Payload), Cut: len(p.Payload) < p.Bytes}
	}
	raw, _ := base64.StdEncoding.DecodeString(p.Payload) // package admin has encoded it
	return body{Text: hex.Dump(raw), Shown: len(raw), Binary: true, Cut: len(raw) < p.Bytes}
}

func previewBody(p api.Payload) string {
	if p.Encoding == api.AsBase64 {
		return "(binary)"
	}
	return cmp.Or(clip(previewLength, p.Payload), "(empty)")
}

// Headers and Properties divide a message's AMQP 0-9-1 properties, since headers deserve a list of their own.
func (*visit) Headers(m api.Message) api.Table {
	switch headers := m.Properties["headers"].(type) {
	case api.Table:
		return headers
	case map[string]any:
		return headers
	}
	return nil
}

func (*visit) Properties(m api.Message) api.Table {
	rest := maps.Clone(m.Properties)
	delete(rest, "headers")
	return rest
}

func delayedActions() actions {
	return actions{"cancel": {
		func(v *visit) question {
			if v.target("id") == "" {
				return question{fmt.Sprintf("Cancel every delayed message of “%s”?", v.name()), "They are deleted for good, and never delivered.", "Cancel all messages"}
			}
			return question{"Cancel this delayed message?", "It is deleted for good, and never delivered.", "Cancel message"}
		},
		func(v *visit) (outcome, error) {
			request := api.CancelRequest{All: v.target("all") != ""}
			if id := v.target("id"); id != "" {
				request.IDs = []string{id}
			}
			result, err := v.caller.CancelDelayed(v.holder(), request)
			return done("Cancelled %s.", plural(result.Cancelled, "message")).then(v.Here("id", "")), err
		},
	}}
}

func publish(v *visit) (outcome, error) {
	properties, err := v.table("properties", []string{"content_type"}, nil)
	headers, bad := v.table("headers", nil, nil)
	if err = cmp.Or(err, bad); err != nil {
		return outcome{}, err
	}
	if len(headers) > 0 {
		if properties["headers"] != nil {
			return outcome{}, invalid("headers are given twice")
		}
		properties["headers"] = map[string]any(headers)
	}
	if v.checked("persistent") && properties["delivery_mode"] == nil {
		properties["delivery_mode"] = json.Number("2")
	}
	exchange, key := "", v.name()
	if v.holder().IsExchange {
		exchange, key = v.name(), v.field("key")
	}
	// Browsers send each line break as CRLF.
	payload := api.Payload{Payload: strings.ReplaceAll(v.field("body"), "\r\n", "\n"), Encoding: v.field("encoding")}
	published, err := v.caller.Publish(v.vhost(), exchange, api.Publishing{RoutingKey: key, Properties: properties, Payload: payload})
	if !published.Routed {
		return outcome{notice: notice{Text: "Published, but no queue has taken the message.", Warning: true}, stay: true}, err
	}
	return outcome{notice: notice{Text: "Published the message."}, stay: true}, err
}

func moveActions() actions {
	picked := func(v *visit) string {
		text := "Every ready message"
		if selector := v.field("selector"); selector != "" {
			text += fmt.Sprintf(" that matches “%s”", selector)
		}
		if limit := v.field("limit"); limit != "" {
			text += ", up to " + limit + ","
		}
		return text
	}
	return actions{
		"move": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Move messages from “%s” to “%s”?", v.name(), v.field("destination")),
					picked(v) + " leaves this queue for the end of that one.", "Move messages",
				}
			},
			func(v *visit) (outcome, error) { return move(v, "Moved", v.caller.Move) },
		},
		"replay": {
			func(v *visit) question {
				return question{
					fmt.Sprintf("Replay the dead letters in “%s”?", v.name()),
					picked(v) + " returns to the queue that it was dead-lettered from.", "Replay messages",
				}
			},
			func(v *visit) (outcome, error) { return move(v, "Replayed", v.caller.Replay) },
		},
	}
}

func move(v *visit, verb string, run func(vhost, from string, request api.MoveRequest) (api.MoveProgress, error)) (outcome, error) {
	limit, err := v.number("limit")
	if err != nil || limit < 1 && v.field("limit") != "" {
		return outcome{}, cmp.Or(err, invalid("limit must be at least 1, or empty for all"))
	}
	progress, err := run(v.vhost(), v.name(), api.MoveRequest{
		Destination: v.field("destination"), Selector: v.field("selector"), Limit: uint64(limit), Cursor: v.field("cursor"),
	})
	result := done("%s %s.", verb, plural(progress.Moved, "message"))
	if progress.Skipped > 0 {
		result.Text += fmt.Sprintf(" %s did not match.", formatCount(progress.Skipped))
	}
	result.Warning = progress.Stranded > 0
	if result.Warning {
		result.Text += fmt.Sprintf(" %s had no queue to return to, and stayed.", formatCount(progress.Stranded))
	}
	if !progress.Done {
		v.r.PostForm.Set("cursor", progress.Cursor)
		result.more = &question{"There are more messages. Go on?", result.Text, "Go on"}
	}
	return result, err
}
