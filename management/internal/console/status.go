package console

import (
	"cmp"

	"github.com/tandemq/tandemq/management/admin"
	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/management/internal/lists"
)

const deepestQueues = 6

func overview(v *visit) (data, error) {
	o, err := v.caller.Overview()
	if err != nil {
		return nil, err
	}
	deepest, err := v.caller.QueuePage("", lists.Query{Sort: "messages", Reverse: true, Page: 1, PageSize: deepestQueues})
	if err != nil {
		return nil, err
	}
	var (
		samples []api.Sample
		nodes   []api.Node
	)
	if v.Has(api.Monitoring) {
		var unknown error
		samples, err = v.caller.History()
		nodes, unknown = v.caller.Nodes()
		err = cmp.Or(err, unknown)
	} else { // the broker's history counts virtual hosts that this user may not see
		samples = v.extendTrail(o.Depth, o.Stats)
	}
	return data{"Overview": o, "Charts": charts(samples), "Queues": deepest.Items, "Nodes": nodes}, err
}

type check struct {
	Name string
	api.Health
}

// showCluster needs no majority, so that operators can see why there is none.
func showCluster(v *visit) (data, error) {
	nodes, err := v.caller.Nodes()
	if err != nil {
		return nil, err
	}
	checks := []check{{"This node serves clients", v.caller.CheckReady()}, {"No node is short of memory or disk", v.caller.CheckAlarms(false)}}
	shown := data{"Nodes": nodes, "Raft": nil, "Listeners": nil, "Clustered": v.console.Cluster != nil}
	if checks[0].Status == admin.Healthy {
		if o, err := v.caller.Overview(); err == nil {
			shown["Listeners"] = o.Listeners
		}
	}
	if v.console.Cluster != nil {
		checks = append(checks, check{"A majority remains if this node stops", v.caller.CheckQuorum()})
		if v.Has(api.Administrator) {
			shown["Raft"] = v.console.Cluster.Status()
		}
	}
	shown["Checks"] = checks
	return shown, nil
}
