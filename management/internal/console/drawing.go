package console

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tandemq/tandemq/management/api"
)

// Sizes are in pixels, and lengths in characters.
const (
	boxWidth    = 190
	boxHeight   = 40
	columnWidth = 386
	rowHeight   = 52
	nameLength  = 23
	labelLength = 19
	// maxArrows is as many as a drawing has on each side of its exchange.
	maxArrows = 24
	// maxLabels is as many of its bindings as an arrow of an exchange's page knows.
	maxLabels = 100
)

// A route is one way on from an exchange: the bindings to one destination, or the alternate exchange.
type route struct {
	source, kind, destination string
	labels                    []string
	// unlisted counts the bindings that labels has no room for.
	unlisted  int
	alternate bool
}

// routesOf joins the bindings that have the same ends.
func routesOf(bindings []api.Binding) (routes []route) {
	index := map[[3]string]int{}
	for _, b := range bindings {
		ends := [3]string{b.Source, b.DestinationType, b.Destination}
		i, seen := index[ends]
		if !seen {
			i, index[ends] = len(routes), len(routes)
			routes = append(routes, route{source: b.Source, kind: b.DestinationType, destination: b.Destination})
		}
		if label := strings.TrimSpace(b.RoutingKey + " " + strings.ReplaceAll(formatTable(b.Arguments), "\n", ", ")); label != "" {
			routes[i].labels = append(routes[i].labels, label)
		}
	}
	return routes
}

// firstRoutes keeps as many of an exchange's bindings as a drawing can show, and counts
// their routes. The bindings must come in the order of their other ends' names.
type firstRoutes struct {
	bindings []api.Binding
	count    int
	unlisted map[[3]string]int // by ends, as in routesOf
	// ends are those of the last binding, and ofKind counts the bindings between them.
	ends   [2]string
	ofKind map[string]int
}

func (f *firstRoutes) add(b *api.Binding) {
	ends := [2]string{b.Source, b.Destination}
	if ends != f.ends || f.ofKind == nil {
		f.ends, f.ofKind = ends, map[string]int{}
	}
	f.ofKind[b.DestinationType]++
	if f.ofKind[b.DestinationType] == 1 {
		f.count++
	}
	switch {
	case f.count > maxArrows:
	case f.ofKind[b.DestinationType] <= maxLabels:
		f.bindings = append(f.bindings, *b)
	default:
		if f.unlisted == nil {
			f.unlisted = map[[3]string]int{}
		}
		f.unlisted[[3]string{b.Source, b.DestinationType, b.Destination}]++
	}
}

func (f *firstRoutes) routes() []route {
	routes := routesOf(f.bindings)
	for i, r := range routes {
		routes[i].unlisted = f.unlisted[[3]string{r.source, r.kind, r.destination}]
	}
	return routes
}

func (f *firstRoutes) omitted() int { return max(f.count-maxArrows, 0) }

func alternateRoute(from, to string) route {
	return route{source: from, kind: api.ToExchange, destination: to, labels: []string{"if nothing matches"}, alternate: true}
}

// A drawing shows routes from left to right, as a tree. What two routes reach is drawn twice.
type drawing struct {
	Width, Height int
	Boxes         []box
	Arrows        []arrow
	// Omitted counts the routes that there was no room for.
	Omitted int

	vhost string
	// undrawn are the routes by their source.
	undrawn map[string][]route
}

type box struct {
	X, Y                   int
	Kind, Name, Short, URL string
	Root                   bool
}

type arrow struct {
	Path, Label, Short string
	// X and Y are where the label is anchored.
	X, Y              int
	Alternate, Inward bool
}

// draw puts the routes that lead to an exchange on its left, and those that lead on from it on its right.
func draw(vhost, root string, inward, onward []route) *drawing {
	d := &drawing{vhost: vhost, undrawn: map[string][]route{}, Omitted: len(inward) + len(onward)}
	for _, r := range onward {
		d.undrawn[r.source] = append(d.undrawn[r.source], r)
	}
	inward = inward[:min(len(inward), maxArrows)]
	middle := d.grow(api.ToExchange, root, min(len(inward), 1)*columnWidth)
	d.Boxes[len(d.Boxes)-1].Root = true

	top := max(0, middle.Y-(len(inward)-1)*rowHeight/2)
	for i, r := range inward {
		d.connect(d.place(api.ToExchange, r.source, 0, top+i*rowHeight), middle, r, true)
	}
	d.Omitted -= len(d.Arrows)
	return d
}

// grow draws all that follows an object, and then the object, level with the middle of that.
func (d *drawing) grow(kind, name string, x int) box {
	var (
		routes []route
		ends   []box
	)
	if kind == api.ToExchange {
		routes = d.undrawn[name]
		delete(d.undrawn, name) // bindings may form a cycle
	}
	for _, r := range routes {
		if len(d.Boxes)+x/columnWidth >= maxArrows {
			break
		}
		ends = append(ends, d.grow(r.kind, r.destination, x+columnWidth))
	}
	if ends == nil {
		return d.place(kind, name, x, d.Height)
	}
	b := d.place(kind, name, x, (ends[0].Y+ends[len(ends)-1].Y)/2)
	for i, end := range ends {
		d.connect(b, end, routes[i], false)
	}
	return b
}

func (d *drawing) place(kind, name string, x, y int) box {
	label := exchangeLabel(name) // a queue's name is never empty
	b := box{X: x, Y: y, Kind: kind, Name: label, Short: clip(nameLength, label), URL: objectLink(kind, d.vhost, name)}
	d.Boxes, d.Width, d.Height = append(d.Boxes, b), max(d.Width, x+boxWidth), max(d.Height, y+rowHeight)
	return b
}

// connect bends an arrow at the end that it shares with others, and labels the straight part.
func (d *drawing) connect(from, to box, r route, inward bool) {
	const bend, tip = 50, 8
	x1, y1, x2, y2 := from.X+boxWidth, from.Y+boxHeight/2, to.X, to.Y+boxHeight/2
	a := arrow{Label: strings.Join(r.labels[:min(len(r.labels), pageSize)], "\n"), X: x2 - 2*tip, Y: y2 - 6, Alternate: r.alternate, Inward: inward}
	a.Short = clip(labelLength, a.Label)
	if len(r.labels) > 1 {
		more := fmt.Sprintf(" +%d", len(r.labels)+r.unlisted-1)
		a.Short = clip(labelLength-len(more), slices.Min(r.labels)) + more
	}
	start := x1
	if inward {
		start, a.X, a.Y = x2-bend-tip, x1+tip, y1-6
	}
	a.Path = fmt.Sprintf("M%d,%dH%dC%d,%d %d,%d %d,%dH%d", x1, y1, start, start+bend/2, y1, start+bend/2, y2, start+bend, y2, x2-1)
	d.Arrows = append(d.Arrows, a)
}
