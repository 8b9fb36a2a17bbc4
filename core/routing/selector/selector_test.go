package selector

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/tandemq/tandemq/core/message"
	"github.com/tandemq/tandemq/core/routing"
)

type fakeView struct {
	message.View
	headers    map[string]message.Value
	properties map[message.Property]message.Value
}

func (v fakeView) Header(name string) (message.Value, bool) {
	found, ok := v.headers[name]
	return found, ok
}

func (v fakeView) Property(p message.Property) (message.Value, bool) {
	found, ok := v.properties[p]
	return found, ok
}

func read(m *message.Message, v message.View) *routing.Reader {
	return &routing.Reader{Message: m, Inspect: func(*message.Message) message.View { return v }}
}

func sample() subject {
	return subject{
		view: read(&message.Message{Durable: true, Priority: 12, Arrived: 5000, TTL: 100, HasTTL: true}, fakeView{
			headers: map[string]message.Value{
				"color": "red", "n": int32(7), "minus": int8(-3), "price": 2.5, "small": float32(1.1), "yes": true, "no": false,
				"void": nil, "huge": uint64(math.MaxUint64), "long": int64(math.MaxInt64), "nan": math.NaN(), "raw": []byte("ab"),
				"list": message.Array{}, "cost": message.Decimal{Scale: 2, Digits: 150}, "order-id": "a_b%", "é$1": "it's\n☃",
				"amp": "&x", "a]b": true, "x-basic-type": "event", "many": strings.Repeat("a", 2000),
			},
			properties: map[message.Property]message.Value{
				message.MessageID: uint64(12345), message.CorrelationID: "c1", message.UserID: []byte("Bob"), message.To: "orders",
				message.CreationTime: message.Timestamp(4000), message.GroupID: "g", message.GroupSequence: uint32(6),
			},
		}),
		texts:         new(longTexts),
		deliveryCount: 2,
		now:           9000,
	}
}

// checkTruths evaluates each line, and compares the three-valued result.
func checkTruths(t *testing.T, d dialect, want value, lines string) {
	t.Helper()
	for source := range strings.Lines(strings.TrimSpace(lines)) {
		condition, _, err := parse(source, d)
		if err != nil {
			t.Errorf("%s: %v", source, err)
		} else if got := condition(sample()); got != want {
			t.Errorf("%s (dialect %d) = %+v, want %+v", strings.TrimSpace(source), d, got, want)
		}
	}
}

func TestBothDialects(t *testing.T) {
	for _, d := range []dialect{jms, sql} {
		checkTruths(t, d, truth(true), `
			color = 'red' AND color <> 'Red' AND color != 'blue' AND raw = 'ab'
			n = 7 AND n = 7.0 AND n > 6.9 AND n >= 7 AND n <= 7 AND minus < -2 AND minus < n AND -0 = 0
			1 + 2 * 3 = n AND (1 + 2) * 3 = 9 AND 10 - 2 - 1 = n AND -minus = +3 AND n - -3 = 10 AND minus + 1 = -2
			n % 4 = 3 AND -n % 4 = -3 AND 8 / 2 = 4 AND price * 2 = 5 AND n / 2.0 = 3.5 AND minus * minus = 9
			price = 25E-1 AND price = .25e+1 AND 7. = n AND cost = 1.5 AND small = 1.1f AND small <> 1.1d
			huge = 18446744073709551615 AND huge > long AND long <> long - 1 AND long + 1 > long AND huge * 2 > huge AND huge + huge > huge
			-9223372036854775808 < minus AND nan <> nan
			yes AND NOT no AND yes = TRUE AND no <> TRUE AND NOT NOT yes
			yes OR yes AND no
			absent OR yes
			NOT (absent AND no)
			NOT n = 8
			n BETWEEN 7 AND 8 AND n NOT BETWEEN 1 AND 6 AND n NOT BETWEEN 8 AND absent AND n NOT BETWEEN absent AND 6
			color IN ('blue', 'red') AND color NOT IN ('blue') AND n IN (1, 3 + 4)
			absent IS NULL AND void IS NULL AND color IS NOT NULL AND list IS NOT NULL AND Color IS NULL
			color LIKE 'r%' AND color LIKE '_e_' AND color LIKE '%' AND color NOT LIKE 'r_' AND color NOT LIKE 'r.d'
			é$1 LIKE 'it''s__' AND 'a_b%' LIKE 'a\_b\%' ESCAPE '\' AND 'axb' NOT LIKE 'a!_b' ESCAPE '!'
			many NOT LIKE '`+strings.Repeat("%a", 100)+`%b' AND many NOT LIKE '`+strings.Repeat("%_a", 100)+`%b'
			`+strings.Repeat("(", maxDepth)+"yes"+strings.Repeat(")", maxDepth))
		checkTruths(t, d, truth(false), `
			color = 7
			n = '7'
			color > 7
			yes = 1
			list = list
			nan = nan OR nan < 1 OR nan >= 1
			absent AND no
			n BETWEEN 8 AND absent
			n BETWEEN absent AND 6
			color NOT BETWEEN 1 AND 2
			(yes OR yes) AND no`)
		checkTruths(t, d, value{}, `
			absent = 1
			absent <> absent
			NOT void = 1
			absent + 1 > 0
			color * 2 = 0
			+color = 0
			n / 0 = 1
			price % 2 = 0.5
			absent AND yes
			absent OR no
			NOT color
			absent IN ('a') OR absent NOT IN ('a')
			absent LIKE '%' OR absent NOT LIKE '%' OR n LIKE '7'
			absent BETWEEN 1 AND 2 OR absent NOT BETWEEN 1 AND 2 OR n BETWEEN 1 AND absent OR n BETWEEN absent AND 9`)
	}
}

func TestJMS(t *testing.T) {
	checkTruths(t, jms, truth(true), `
		n between 1 and 9 And not no oR false
		n / 2 = 3 AND -n / 2 = -3 AND 0x1F = 31 AND 017 = 15 AND 7L = n AND 0x1e+1 = 31
		"order-id" = 'a_b%'
		NOT (color <> 7) AND NOT (color > raw) AND NOT (color < raw)
		JMSDeliveryMode = 'PERSISTENT' AND JMSPriority = 9 AND JMSMessageID = 12345 AND JMSCorrelationID = 'c1'
		JMSTimestamp = 4000 AND JMSDeliveryTime = 4000 AND JMSExpiration = 5100 AND JMSType = 'event' AND JMSReplyTo IS NULL
		JMSRedelivered AND JMSXDeliveryCount = 3 AND JMSXUserID = 'Bob' AND JMSXGroupID = 'g' AND JMSXGroupSeq = 6
		JMSDestination = 'orders' AND amqp.correlation_id = 'c1'`)
}

func TestSQL(t *testing.T) {
	checkTruths(t, sql, truth(true), `
		color = "red" AND a.color = 'red' AND application_properties.n = 7 AND color > 'blue' AND color <> 7
		[order-id] = 'a_b%' AND a.[order-id] = 'a_b%' AND [a]]b] AND [AND] IS NULL AND and IS NULL
		n / 2 = 3.5 AND 017 = 17
		h.priority = 12 AND header.priority > 4 AND properties.message_id = 12345 AND p.user_id = 0x426F62
		p.group_sequence % 3 = 0 AND p.subject IS NULL AND p.creation_time = UTC() - 5000`)
}

func fields(pairs ...any) (t message.Table) {
	for pair := range slices.Chunk(pairs, 2) {
		t = append(t, message.Field{Name: pair[0].(string), Value: pair[1]})
	}
	return t
}

func TestSpecs(t *testing.T) {
	for _, c := range []struct {
		spec Spec
		want bool
	}{
		{Spec{JMS: " "}, true},
		{Spec{JMS: "absent"}, false},
		{Spec{JMS: "n"}, false},
		{Spec{JMS: "yes", SQL: "no"}, false},
		{Spec{SQL: "UTC() = 5000"}, true},
		{Spec{Properties: fields("user-id", []byte("Bob"), "to", "&p:ord", "creation-time", message.Timestamp(4000), "subject", nil)}, true},
		{Spec{Properties: fields("to", "&s:ord")}, false},
		{Spec{Properties: fields("subject", "&p:")}, false},
		{Spec{Headers: fields("n", 7.0, "color", "&s:ed", "amp", "&&x", "yes", true, "price", nil)}, true},
		{Spec{Headers: fields("n", "7")}, false},
		{Spec{Headers: fields("absent", nil)}, false},
		{Spec{Headers: fields("color", "red"), Properties: fields("group-id", "h")}, false},
	} {
		compiled, err := Compile(c.spec)
		if s := sample(); err != nil || compiled.Match(s.view, 0, s.view.Message.Arrived) != c.want {
			t.Errorf("%+v: error %v, or the match is not %v", c.spec, err, c.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, spec := range map[string]Spec{
		"selector is 16385 bytes long, the limit is 16384": {JMS: strings.Repeat("a", maxLength+1)},
		"the limit is 64 levels":                           {SQL: strings.Repeat("(", maxDepth+1) + "a" + strings.Repeat(")", maxDepth+1)},
		"nested too deeply":                                {JMS: strings.Repeat("NOT ", maxDepth+1) + "a"},
		"has 65 fields, the limit is 64":                   {Headers: make(message.Table, maxFields+1)},
		"selector: at character 5: expected a name, a constant or (, found the end": {JMS: "é = "},
		`found "NULL"`:                      {JMS: "a = NULL"},
		`expected an operator, found "and"`: {SQL: "a and b"},
		`expected an operator, found "="`:   {JMS: "a = b = c"},
		"the closing ' is missing":          {JMS: "a = 'x"},
		"unexpected character '['":          {JMS: "[a] = 1"},
		"expected a condition":              {JMS: "1 + 2"},
		"expected a number":                 {JMS: "a = 'x' + 'y'"},
		"expected a string, found":          {JMS: "a LIKE b"},
		"expected BETWEEN, IN or LIKE":      {JMS: "a NOT b"},
		"a string can be compared only":     {JMS: "a BETWEEN 'a' AND 'b'"},
		"a condition can be compared only":  {SQL: "a > TRUE"},
		"exactly one character":             {JMS: "a LIKE 'x' ESCAPE 'ab'"},
		"ends with its escape":              {JMS: "a LIKE 'x!' ESCAPE '!'"},
		"is out of range":                   {JMS: "a = 18446744073709551616"},
		"0xABC is not a valid constant":     {SQL: "a = 0xABC"},
		"not UTF-8":                         {JMS: "a = '\xff'"},
		`no function "LOWER"`:               {SQL: "LOWER(a) = 'x'"},
		`no field "size"`:                   {SQL: "p.size = 1"},
		"only priority":                     {SQL: "h.ttl = 1"},
		`section "f" cannot be read`:        {SQL: "f.a = 1"},
		`field "size": the properties`:      {Properties: fields("size", "x")},
		"must start with &p:":               {Headers: fields("a", "&x")},
		"a map or a list":                   {Headers: fields("a", message.Array{})},
	} {
		if _, err := Compile(spec); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func naiveLike(pattern, s []rune) bool {
	switch {
	case len(pattern) == 0:
		return len(s) == 0
	case pattern[0] == '%':
		return naiveLike(pattern[1:], s) || len(s) > 0 && naiveLike(pattern, s[1:])
	}
	return len(s) > 0 && (pattern[0] == '_' || pattern[0] == s[0]) && naiveLike(pattern[1:], s[1:])
}

func TestLikeAgreesWithNaiveMatching(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	random := func(alphabet []rune) (s []rune) {
		for range rng.IntN(7) {
			s = append(s, alphabet[rng.IntN(len(alphabet))])
		}
		return s
	}
	for range 20000 {
		pattern, s := random([]rune("aaé.%%_")), random([]rune("aaé.\n"))
		if l, err := compileLike(string(pattern), ""); err != nil || l.fits(string(s), new(longTexts), new(routing.Meter)) != naiveLike(pattern, s) {
			t.Fatalf("%q LIKE %q is wrong (error %v)", string(s), string(pattern), err)
		}
	}
}

// FuzzExpression checks that no source panics, and that a condition and its negation never both hold.
func FuzzExpression(f *testing.F) {
	f.Add(`color LIKE 'r\_%' ESCAPE '\' OR NOT (n BETWEEN -1 AND 0x1F * 2.5e3) AND "a" IN ('b', 1L)`)
	f.Add(`a.[order-id] != "x" AND p.creation_time % 3 > UTC() / huge OR void IS NOT NULL`)
	f.Fuzz(func(t *testing.T, source string) {
		for _, d := range []dialect{jms, sql} {
			condition, _, err := parse(source, d)
			if err != nil {
				continue
			}
			got := condition(sample())
			if negation, _, err := parse("NOT ("+source+")", d); err == nil && negation(sample()) != not(got) {
				t.Errorf("%q is %+v, and its negation %+v", source, got, negation(sample()))
			}
		}
	})
}
