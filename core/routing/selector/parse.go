package selector

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/tandemq/tandemq/core/frozen"
)

// A term is an expression and its type, where the source alone tells it.
type term struct {
	evaluate expression
	kind     kind
}

// A parser compiles by recursive descent. After its first failure it sees only
// the end of the input, so every rule returns.
type parser struct {
	source  string
	dialect dialect
	next    token
	at      int // where next begins
	depth   int
	tokens  int
	err     error
}

func parse(source string, d dialect) (condition expression, tokens int, err error) {
	if !utf8.ValidString(source) {
		return nil, 0, errors.New("it is not UTF-8")
	}
	p := parser{source: source, dialect: d}
	p.advance()
	whole := p.disjunction()
	if p.next.kind != end {
		p.unexpected("an operator")
	}
	condition = p.need(boolean, whole)
	return condition, p.tokens, p.err
}

func (p *parser) check(err error) {
	if err != nil && p.err == nil {
		p.err = fmt.Errorf("at character %d: %w", utf8.RuneCountInString(p.source[:p.at])+1, err)
		p.next = token{kind: end}
	}
}

func (p *parser) unexpected(wanted string) {
	if p.next.kind == end {
		p.check(fmt.Errorf("expected %s, found the end", wanted))
	} else {
		p.check(fmt.Errorf("expected %s, found %.40q", wanted, p.next.source))
	}
}

func (p *parser) advance() token {
	taken := p.next
	p.tokens++
	if p.err == nil {
		rest := strings.TrimLeftFunc(p.source[p.at+len(taken.source):], frozen.IsSpace)
		p.at = len(p.source) - len(rest)
		var err error
		p.next, err = scan(rest, p.dialect)
		p.check(err)
	}
	return taken
}

func (p *parser) sees(operators ...string) bool {
	return p.next.kind == operator && slices.Contains(operators, p.next.name)
}

func (p *parser) accept(name string) bool {
	seen := p.sees(name)
	if seen {
		p.advance()
	}
	return seen
}

func (p *parser) expect(name string) {
	if !p.accept(name) {
		p.unexpected(name)
	}
}

// need refuses a term that can never be of that kind.
func (p *parser) need(k kind, t term) expression {
	if t.kind != unknown && t.kind != k {
		p.check(fmt.Errorf("expected %s before this, found %s", k, t.kind))
	}
	return t.evaluate
}

func (p *parser) nested(rule func() term) term {
	p.depth++
	if p.depth > maxDepth {
		p.check(fmt.Errorf("it is nested too deeply, the limit is %d levels", maxDepth))
	}
	t := rule()
	p.depth--
	return t
}

func (p *parser) disjunction() term { return p.junction("OR", true, p.conjunction) }
func (p *parser) conjunction() term { return p.junction("AND", false, p.negation) }

func (p *parser) junction(name string, decisive bool, operand func() term) term {
	first := operand()
	if !p.sees(name) {
		return first
	}
	operands := []expression{p.need(boolean, first)}
	for p.accept(name) {
		operands = append(operands, p.need(boolean, operand()))
	}
	return term{join(decisive, operands...), boolean}
}

// join is OR if one true operand decides, and AND if one false operand does.
func join(decisive bool, operands ...expression) expression {
	return func(s subject) value {
		result := truth(!decisive)
		for _, operand := range operands {
			if v := operand(s); v.is(decisive) {
				return v
			} else if v.kind != boolean {
				result = value{}
			}
		}
		return result
	}
}

func apply(f func(value) value, operand expression) expression {
	return func(s subject) value { return f(operand(s)) }
}

func (p *parser) negation() term {
	if p.accept("NOT") {
		return term{apply(not, p.need(boolean, p.nested(p.negation))), boolean}
	}
	return p.predicate()
}

func (p *parser) predicate() term {
	left := p.sum()
	if p.sees("=", "<>", "<", "<=", ">", ">=") {
		name := p.advance().name
		return term{p.comparison(name, left, p.sum()), boolean}
	}
	var test expression
	negated := p.accept("NOT")
	switch {
	case !negated && p.accept("IS"):
		negated = p.accept("NOT")
		p.expect("NULL")
		test = func(s subject) value { return truth(left.evaluate(s).kind == unknown) }
	case p.accept("BETWEEN"):
		return term{p.between(left, negated), boolean}
	case p.accept("IN"):
		test = p.in(left.evaluate)
	case p.accept("LIKE"):
		test = p.like(p.need(text, left))
	case negated:
		p.unexpected("BETWEEN, IN or LIKE")
	default:
		return left
	}
	if negated {
		test = apply(not, test)
	}
	return term{test, boolean}
}

func (p *parser) comparison(name string, left, right term) expression {
	d := p.dialect
	for _, k := range [...]kind{left.kind, right.kind} {
		if name != "=" && name != "<>" && k != unknown && !d.orders(k) {
			p.check(fmt.Errorf("%s can be compared only with = and <>", k))
		}
	}
	return func(s subject) value {
		v := left.evaluate(s)
		return relate(name, v, s.comparing(v, right.evaluate(s)), d)
	}
}

func (p *parser) between(left term, negated bool) expression {
	low := p.sum()
	p.expect("AND")
	high := p.sum()
	below, above := ">=", "<="
	if negated {
		below, above = "<", ">"
	}
	p.comparison(below, left, low) // for its check of the types
	p.comparison(above, left, high)
	d := p.dialect
	// The left side is evaluated once: twice would double the work at each level of nesting.
	return func(s subject) value {
		v := left.evaluate(s)
		first := relate(below, v, s.comparing(v, low.evaluate(s)), d)
		second := relate(above, v, s.comparing(v, high.evaluate(s)), d)
		if first.is(negated) || first.kind == unknown && !second.is(negated) {
			return first
		}
		return second
	}
}

func (p *parser) in(left expression) expression {
	p.expect("(")
	var members []expression
	for more := true; more; more = p.accept(",") {
		members = append(members, p.nested(p.sum).evaluate)
	}
	p.expect(")")
	return func(s subject) value {
		v := left(s)
		if v.kind == unknown {
			return v
		}
		return truth(slices.ContainsFunc(members, func(member expression) bool {
			order, ok := compare(v, s.comparing(v, member(s)))
			return ok && order == 0
		}))
	}
}

func (p *parser) like(left expression) expression {
	pattern, escape := p.stringLiteral(), ""
	if p.accept("ESCAPE") {
		escape = p.stringLiteral()
		if utf8.RuneCountInString(escape) != 1 {
			p.check(errors.New("ESCAPE takes exactly one character"))
		}
	}
	compiled, err := compileLike(pattern, escape)
	p.check(err)
	return func(s subject) value {
		v := left(s)
		if v.kind != text {
			return value{}
		}
		return truth(compiled.fits(v.text, s.texts, &s.view.Meter))
	}
}

func (p *parser) stringLiteral() string {
	if p.next.kind != literal || p.next.value.kind != text {
		p.unexpected("a string")
	}
	return p.advance().value.text
}

func (p *parser) sum() term     { return p.arithmetic(p.product, "+", "-") }
func (p *parser) product() term { return p.arithmetic(p.signed, "*", "/", "%") }

func (p *parser) arithmetic(operand func() term, operators ...string) term {
	result, d := operand(), p.dialect
	for p.sees(operators...) {
		left := p.need(number, result)
		name := p.advance().name
		right := p.need(number, operand())
		result = term{func(s subject) value { return calculate(name, left(s), right(s), d) }, number}
	}
	return result
}

func (p *parser) signed() term {
	if !p.sees("+", "-") {
		return p.primary()
	}
	plus := p.advance().name == "+"
	result := apply(negate, p.need(number, p.nested(p.signed)))
	if plus { // negating twice leaves a number, and makes all else unknown
		result = apply(negate, result)
	}
	return term{result, number}
}

func (p *parser) primary() term {
	switch {
	case p.next.kind == literal:
		v := p.advance().value
		return term{constant(v), v.kind}
	case p.next.kind == identifier:
		return p.named(p.advance().name)
	case p.accept("("):
		inner := p.nested(p.disjunction)
		p.expect(")")
		return inner
	}
	p.unexpected("a name, a constant or (")
	return term{}
}

func (p *parser) named(name string) term {
	if p.dialect == jms {
		return term{evaluate: jmsField(name)}
	}
	if !p.accept("(") {
		field, err := sqlField(name)
		p.check(err)
		return term{evaluate: field}
	}
	if name != "UTC" {
		p.check(fmt.Errorf("there is no function %.40q: the only one is UTC()", name))
	}
	p.expect(")")
	return term{func(s subject) value { return integer(int64(s.now)) }, number}
}
