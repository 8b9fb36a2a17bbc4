package cli

import (
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	amqp091 "github.com/rabbitmq/amqp091-go"

	"github.com/tandemq/tandemq/management/api"
	"github.com/tandemq/tandemq/test/internal/cli"
	"github.com/tandemq/tandemq/test/internal/harness"
)

func TestCLIManagesTopology(t *testing.T) {
	cli.NewOperator(t).Script(`
		queue declare 'a/b %2F?' --type quorum --arg x-max-length=5 @
		queue create .. --transient @
		queue declare .. --arg x-max-length=5 @               =! inequivalent
		queue list @                                          => $V .. classic no 0 0 0 0 - $V a/b %2F? quorum yes
		queue list --match ^a --columns name,arguments @      => NAME ARGUMENTS a/b %2F? x-max-length=5
		queue list --match ^a @                               =/> ..
		queue list --reverse --columns name @                 => NAME a/b %2F? ..
		queue show 'a/b %2F?' @                               => arguments.x-max-length 5
		exchange declare x --type topic @
		exchange declare h --type headers --internal @
		exchange list @                                       => $V h headers yes yes
		exchange show '' @                                    => type direct
		binding declare x h --to-exchange --key 'eu.#' @
		binding declare h .. --arg n=1 @
		binding declare h .. --arg n=2 @
		exchange explain x --key eu.a/b --header n=2 @        => 1 queue. .. SOURCE DESTINATION KIND KEY ARGUMENTS x h exchange eu.# - h .. queue - n=2
		exchange publish x body --key eu.1 -H n=3 @           =! no queue took
		exchange publish x --key eu.1 -H n=1 @
		binding delete h .. --yes @                           =! no binding from "h"
		binding delete h .. --arg n=1 --yes @
		queue bindings .. @                                   => n=2
		exchange bindings h @                                 =/> n=1
		exchange delete x --if-unused --yes @                 =! in use
		binding delete x h --to-exchange --key 'eu.#' -y @
		binding list @                                        =/> eu.#
		exchange delete x --if-unused --yes @
		queue delete .. --if-empty --yes @                    =! not empty
		queue purge .. @                                      =! add --yes
		queue browse .. @                                     => s3cret\r\n
		queue purge .. --yes @
		queue delete .. --if-empty --yes @
		queue show .. @                                       =! '..'
		vhost delete $V --yes
		vhost list                                            =/> $V`)
}

func TestCLIManagesMessages(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script(`
		queue declare q --arg x-dead-letter-exchange= --arg x-dead-letter-routing-key=dead @
		queue declare dead @
		exchange publish '' one --key q -H n=1 --property priority=3 @
		exchange publish amq.default two --key q -H n=2 --transient @
		exchange publish amq.default ` + "'\x1b[2J\u009b'" + ` --key q -H n=3 @
		queue browse q -n 1 @                        =/> two
		queue browse q @                             => q 6 \x1b[2J\u009b
		queue browse q --json @                      => "payload": "\u001b[2J\u009b"
		queue get q @                                => delivery_mode=2, headers={"n":1}, priority=3 one
		queue get q --reject @                       =! add --yes
		queue get q -n 2 --reject --yes @            => delivery_mode=1, headers={"n":2} two
		queue replay dead --selector 'n = 2' -y @    => replayed 1 message; 1 did not match
		queue move q dead --selector 'n = = 2' -y @  =! selector
		queue move q dead --selector '' -y @         =! cannot be empty
		queue move q dead --limit 1 -y --json @      => "moved": 1,
		queue replay dead -y @                       => replayed 1 message; 1 had no queue to return to
		queue get q -n 9 --ack -y @                  => two
		queue get q --json @                         => []
		queue delayed q @                            => ID DUE
		exchange declare later --type x-delayed-message --arg x-delayed-type=fanout @
		exchange publish later soon -H x-delay=3600000 @
		exchange publish later late -H x-delay=7200000 @`)
	var page api.MessagePage
	o.JSON("exchange delayed later -n 1 @", &page)
	o.Script(`
		exchange delayed later --cursor ` + page.Next + ` @        =/> soon
		exchange cancel later -y @                                 =! either ids or --all
		exchange cancel later ` + page.Items[0].ID + ` -y @        => cancelled 1 message
		exchange cancel later ` + page.Items[0].ID + ` -y @        =! cancelled 0 of 1
		exchange delayed later @                                   => late
		exchange cancel later --all -y @                           => cancelled 1 message`)
}

func TestCLIManagesAccess(t *testing.T) {
	o := cli.NewOperator(t)
	login := " --url http://$V:s3cret@" + o.At.HTTPAddr
	o.Script(`
		user add $V --tags management
		user add $V                                    =! exists
		user set-tags $V-typo management               =! $V-typo
		user set-tags $V management policymaker
		user whoami` + login + `                       => tags management, policymaker
		status` + login + `                            => TandemQ
		user set-password $V --no-password
		user whoami` + login + `                       =! wrong user name or password
		user set-password $V
		user set-limit $V max-channels 7
		user list --match $V                           => $V management, policymaker max-channels=7
		user clear-limit $V max-channels
		user limits $V                                 =/> max-channels
		permission set $V ^a '' .* @
		permission list $V                             => $V $V ^a - .*
		permission show $V @                           => configure ^a
		queue declare a` + login + ` @
		queue declare b` + login + ` @                 =! refused
		permission set-topic $V amq.topic ^eu .* @
		permission list-topic $V @                     => amq.topic ^eu .*
		permission delete-topic $V amq.topic -y @
		permission list-topic $V                       =/> amq.topic
		permission delete $V -y @
		permission list $V                             =/> ^a
		user delete $V -y
		user show $V                                   =! $V
		vhost declare $V --description 'the shop' --default-queue-type quorum
		vhost declare $V --tags eu
		vhost list --match $V                          => quorum allow eu the shop
		vhost set-limit $V max-queues 1
		vhost limits $V                                => max-queues=1
		queue declare b @                              =! limit`)
}

func TestCLIManagesPoliciesAndParameters(t *testing.T) {
	cli.NewOperator(t).Script(`
		queue declare q @
		policy set p ^q max-length=9 overflow=reject-publish --priority 2 --apply-to queues @
		policy set cap .* '{"max-length": 4}' --operator @
		policy set bad .* max-length @                 =! KEY=VALUE
		policy list @                                  => $V p ^q queues 2 max-length=9, overflow="reject-publish"
		policy show cap --operator @                   => definition.max-length 4
		queue show q @                                 => effective_policy_definition.max-length 4
		policy delete cap --operator -y @
		queue show q @                                 => effective_policy_definition.max-length 9
		policy delete p -y @
		policy list --json @                           => []
		parameter set $V '{"a": 1}'
		parameter list                                 => $V a=1
		parameter delete $V -y
		parameter set limits '{"max-queues": 3}' --component vhost-limits @
		parameter show limits --component vhost-limits @  => value.max-queues 3`)
}

func TestCLIClosesConnections(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script("user add $V\n permission set $V .* .* .* @\n queue declare q @")
	for _, byName := range []bool{true, false} {
		connection, err := amqp091.Dial("amqp://" + o.VHost + ":s3cret@" + o.At.Addr + "/" + o.VHost)
		harness.Check(t, err)
		closed := connection.NotifyClose(make(chan *amqp091.Error, 1))
		ch, err := connection.Channel()
		harness.Check(t, err)
		harness.Consume(t, ch, "q")
		var listed []api.Connection
		harness.Eventually(t, "one connection", func() bool { o.JSON("connection list --user $V", &listed); return len(listed) == 1 })
		name := "'" + listed[0].Name + "'"
		if byName {
			o.Script(`
				connection list @                 => AMQP 0-9-1 $V $V running 1 20
				connection show ` + name + `      => user $V
				connection channels ` + name + `  => $V $V 1
				connection consumers @            => $V q
				connection close ` + name + ` --reason lunch -y`)
		} else {
			o.Script("connection close-user $V --reason lunch -y => closed 1 connection")
		}
		if reason := harness.Next(t, closed).Reason; !strings.Contains(reason, "lunch") {
			t.Errorf("the client was told %q", reason)
		}
	}
}

func TestCLIImportsAndExportsDefinitions(t *testing.T) {
	o := cli.NewOperator(t)
	dir := t.TempDir()
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(`{"queues": [{"name": "é", "durable": true}]}` + "\r\n")) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	harness.Check(t, os.WriteFile(filepath.Join(dir, "wide"), wide, 0o600))
	harness.Check(t, os.WriteFile(filepath.Join(dir, "bad"), []byte("{\"queues\": [{\"name\": \"ok\"}],\n\"exchanges\": [{\"name\": \"x\", \"type\": \"odd\"}]}"), 0o600))
	o.Script(strings.ReplaceAll(`
		definitions import $D/wide --dry-run @     => would load queues: 1
		definitions import $D/bad @                =! line 2
		definitions import $D/none @               =! no such file
		queue list --json @                        => []
		definitions import $D/wide --url `+o.At.HTTPURL()+` @  => imported queues: 1
		definitions export @                       => "name": "é"
		definitions export $D/out @
		definitions export $D/out @                =! add --yes
		definitions export $D/out -y --vhost none  =! none
		queue delete é -y @
		definitions import $D/out @
		queue list @                               => $V é classic yes`, "$D", dir))
}

func TestCLIReportsStatusAndAnOperatorsMistakes(t *testing.T) {
	o := cli.NewOperator(t)
	o.Script(`
		status                                   => NODE RUNNING LEADER ALARM
		status --json                            => "product_name": "TandemQ"
		status --history                         => TIME READY
		health                                   => ok
		health aliveness $V                      => ok
		health port-listener 1                   =! listener
		health pulse                             =! check "pulse"
		queue lsit                               =! no command "lsit"
		queue move a                             =! DESTINATION is missing
		queue delete a b                         =! unexpected argument "b"
		queue delete '' -y                       =! QUEUE cannot be empty
		queue delete a -y --vhost                =! needs an argument
		definitions export --vhost ''            =! vhost cannot be empty
		connection list --user guest @           =! cannot be combined
		queue list --url ` + o.At.URL() + `      =! the broker's HTTP port
		consume -q q --url ` + o.At.HTTPURL() + ` =! the broker's AMQP port
		status --url http://guest:s3cret@` + o.At.Addr + `      =! no answer from the HTTP port
		status --url http://guest:s3cret/@` + o.At.HTTPAddr + ` =! percent-encoded
		status --url http://guest@` + o.At.HTTPAddr + `         =! no terminal
		completion tcsh                          =! bash, zsh or fish`)
}

func TestCLIFollowsAMoveOverHTTPS(t *testing.T) {
	t.Parallel()
	mock := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request api.MoveRequest
		if json.NewDecoder(r.Body).Decode(&request) != nil || r.URL.EscapedPath() != "/mq/api/queues/%2F/a/move" {
			http.Redirect(w, r, "/login", http.StatusFound)
			return
		}
		steps := map[string]api.MoveProgress{"": {Moved: 3, Cursor: "next"}, "next": {Moved: 5, Done: true}}
		_ = json.NewEncoder(w).Encode(steps[request.Cursor])
	}))
	defer mock.Close()
	authority := filepath.Join(t.TempDir(), "ca.pem")
	harness.Check(t, os.WriteFile(authority, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: mock.Certificate().Raw}), 0o600))
	cli.Operator{T: t, At: harness.Shared(t).Publisher}.Script(strings.NewReplacer("$U", mock.URL+"/mq/", "$CA", authority).Replace(`
		queue move a b -y --url $U                =! certificate
		queue move a b -y --url $U --ca-file $CA  => moved 5 messages
		queue purge a -y --url $U --ca-file $CA   =! answered 302`))
}
