// Package draw makes a picture of a plan, as SVG: the network, and below it the
// paths of each service on a smaller copy.
package draw

import (
	"bytes"
	"fmt"
	"html"
	"image"
	"maps"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sixrail/sixrail/agent/internal/planner/layout"
	"github.com/sixrail/sixrail/agent/internal/planner/network"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// MaxServices is how many services a picture shows.
const MaxServices = 24

const (
	// A panel is a drawing of the network below a caption.
	captionHeight, minWidth = 70, 640
	// bow is the distance between the middles of parallel links.
	bow = 44
	// labelRoom is what a label needs round its middle.
	labelRoom = 50
)

const style = `text{font:14px sans-serif;fill:#1f2933;text-anchor:middle}
.caption{text-anchor:start;font-size:16px}.heading{text-anchor:start;font-size:22px;font-weight:bold}
.label{font-size:10px;fill:#52606d}.halo{stroke:#fff;stroke-width:7;stroke-linejoin:round}
path{fill:none;stroke:#b8c2cc;stroke-width:2}.channel{stroke:#9b6bd3;stroke-dasharray:3 5}
.node rect{fill:#fff;stroke:#52606d;stroke-width:1.5}.end rect{fill:#1f2933}.end text{fill:#fff}
.path0{stroke:#0b69c7;stroke-width:7}.path1{stroke:#e07b00;stroke-width:7}.standby{stroke-dasharray:12 8}
text.path0{fill:#0b69c7;stroke:none}text.path1{fill:#b36200;stroke:none}`

type picture struct {
	bytes.Buffer
	plan   *pb.Plan
	places map[string]image.Point
	curves map[string]curve
}

// curve is a link as it is drawn: a quadratic Bézier curve.
type curve struct{ from, control, to image.Point }

// at returns the point that is a share of the way along.
func (c curve) at(t float64) image.Point {
	mix := func(from, control, to int) int {
		return int((1-t)*(1-t)*float64(from) + 2*t*(1-t)*float64(control) + t*t*float64(to))
	}
	return image.Pt(mix(c.from.X, c.control.X, c.to.X), mix(c.from.Y, c.control.Y, c.to.Y))
}

// freeSpot returns the place for a label: the middle, unless that is near a point
// that is taken and another place is less so.
func (c curve) freeSpot(taken []image.Point) (best image.Point) {
	most := -1.0
	for _, share := range []float64{0.5, 0.3, 0.7, 0.2, 0.8} {
		at, room := c.at(share), float64(labelRoom)
		for _, other := range taken {
			room = min(room, math.Hypot(float64(at.X-other.X), float64(at.Y-other.Y)))
		}
		if room > most {
			best, most = at, room
		}
	}
	return best
}

// SVG draws a plan with its first MaxServices services.
func SVG(plan *pb.Plan) []byte {
	p := &picture{plan: plan, places: map[string]image.Point{}, curves: map[string]curve{}}
	size := image.Pt(minWidth, 0)
	for _, n := range plan.GetNodes() {
		at := image.Pt(int(n.GetX()), int(n.GetY())+captionHeight)
		p.places[n.GetName()], size = at, image.Pt(max(size.X, at.X+layout.Margin), max(size.Y, at.Y+layout.Margin))
	}
	p.bend()
	services := plan.GetServices()[:min(len(plan.GetServices()), MaxServices)]
	// The services stand two abreast, at half the size.
	height := size.Y + (len(services)+1)/2*size.Y/2
	p.printf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%d" height="%d">`, size.X, height, 3*size.X/2, 3*height/2)
	p.printf(`<title>%s</title>`, plan.GetNetwork())
	p.WriteString("<style>" + style + "</style>\n")
	p.printf(`<rect width="%d" height="%d" fill="#fff"/>`, size.X, height)
	p.network()
	for i, s := range services {
		p.printf(`<g transform="translate(%d %d) scale(0.5)">`, i%2*size.X/2, size.Y+i/2*size.Y/2)
		p.service(s)
		p.printf(`</g>`)
	}
	p.printf(`</svg>`)
	return p.Bytes()
}

// printf writes a line, in which strings stay text.
func (p *picture) printf(format string, args ...any) {
	for i, arg := range args {
		if text, ok := arg.(string); ok {
			args[i] = html.EscapeString(text)
		}
	}
	fmt.Fprintf(p, format+"\n", args...)
}

// bend lays the links out. The first between two nodes is straight, and any other
// one, or a channel, bows to alternate sides.
func (p *picture) bend() {
	between := map[[2]string]int{}
	for _, l := range p.plan.GetLinks() {
		a, b := min(l.GetA().GetNode(), l.GetB().GetNode()), max(l.GetA().GetNode(), l.GetB().GetNode())
		n := between[[2]string{a, b}]
		if l.GetChannel() {
			n = max(n, 1)
		}
		between[[2]string{a, b}] = n + 1
		from, to := p.places[a], p.places[b]
		way := to.Sub(from)
		out := float64(2*bow*((n+1)/2)*(n%2*2-1)) / max(math.Hypot(float64(way.X), float64(way.Y)), 1)
		aside := image.Pt(int(out*float64(way.Y)), int(-out*float64(way.X)))
		p.curves[l.GetName()] = curve{from, from.Add(to).Div(2).Add(aside), to}
	}
}

func (p *picture) link(name, class string) {
	c := p.curves[name]
	p.printf(`<path class="%s" d="M%d %dQ%d %d %d %d"><title>%s</title></path>`,
		class, c.from.X, c.from.Y, c.control.X, c.control.Y, c.to.X, c.to.Y, name)
}

func (p *picture) node(name, class string) {
	at, width := p.places[name], 20+8*utf8.RuneCountInString(name)
	p.printf(`<g class="%s"><rect x="%d" y="%d" width="%d" height="28" rx="14"/><text x="%d" y="%d">%s</text></g>`,
		class, at.X-width/2, at.Y-14, width, at.X, at.Y+5, name)
}

func (p *picture) network() {
	p.printf(`<text class="heading" x="20" y="34">%s</text>`, p.plan.GetNetwork())
	if more := len(p.plan.GetServices()) - MaxServices; more > 0 {
		p.printf(`<text class="caption" x="20" y="58">%d more services are not shown</text>`, more)
	}
	p.printf(`<g id="links">`)
	for _, l := range p.plan.GetLinks() {
		p.link(l.GetName(), map[bool]string{false: "link", true: "channel"}[l.GetChannel()])
	}
	p.printf(`</g>`)
	taken := slices.Collect(maps.Values(p.places))
	for _, l := range p.plan.GetLinks() {
		at := p.curves[l.GetName()].freeSpot(taken)
		taken = append(taken, at)
		for i, line := range labelOf(l) {
			for _, class := range []string{"label halo", "label"} {
				p.printf(`<text class="%s" x="%d" y="%d">%s</text>`, class, at.X, at.Y+3+12*i, line)
			}
		}
	}
	p.printf(`<g id="nodes">`)
	for _, n := range p.plan.GetNodes() {
		p.node(n.GetName(), "node")
	}
	p.printf(`</g>`)
}

func labelOf(l *pb.Plan_Link) (lines []string) {
	if l.GetChannel() {
		lines = append(lines, l.GetName())
	}
	figures := l.GetDelay().AsDuration().String()
	if l.GetKbps() > 0 {
		figures += ", " + network.Rate(l.GetKbps())
	}
	if lines = append(lines, figures); len(l.GetRisks()) > 0 {
		lines = append(lines, "risk: "+strings.Join(l.GetRisks(), ", "))
	}
	return lines
}

func (p *picture) service(s *pb.Plan_Service) {
	p.printf(`<text class="heading" x="20" y="34">%s: %s</text>`, s.GetName(), strings.ToLower(s.GetType().String()))
	p.printf(`<use href="#links"/>`)
	for i, path := range s.GetPaths() {
		class := fmt.Sprint("path", i)
		p.printf(`<text class="caption %s" x="20" y="%d">%s, %s</text>`,
			class, 60+22*i, strings.Join(path.GetNodes(), " > "), path.GetDelay().AsDuration().String())
		if i > 0 && s.GetType() == pb.ServiceType_PROTECTED {
			class += " standby"
		}
		for _, name := range path.GetLinks() {
			p.link(name, class)
		}
	}
	p.printf(`<use href="#nodes"/>`)
	p.node(s.GetA().GetNode(), "node end")
	p.node(s.GetB().GetNode(), "node end")
}
