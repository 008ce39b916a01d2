package scenario

import (
	"fmt"
	"net/netip"
	"sync"

	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
)

const setUpStep = "set-up"

// Capture is the outer header of a packet on a link.
type Capture struct {
	Step        string     `json:"step"`
	From        string     `json:"from"`
	To          string     `json:"to"`
	Source      netip.Addr `json:"source"`
	Destination netip.Addr `json:"destination"`
	SRH         bool       `json:"srh"`
}

func (c Capture) addresses() string {
	if !c.Source.IsValid() {
		return "no packet"
	}
	return fmt.Sprintf("<%s, %s>%s", c.Source, c.Destination, map[bool]string{true: " and an SRH"}[c.SRH])
}

// figure2 is the draft's set-up along a path, given each hop's label.
func figure2(path []int, labels []netip.Addr) (captures []Capture) {
	add := func(from, to int, label uint32) {
		captures = append(captures, Capture{
			Step: setUpStep, From: nodeName(from), To: nodeName(to),
			Source: inLocator(path[0], ""), Destination: intent.WithLabel(inLocator(to, ":c"), label),
		})
	}
	for i := 1; i < len(path); i++ {
		add(path[i-1], path[i], 0)
	}
	for i := len(path) - 1; i > 0; i-- {
		add(path[i], path[i-1], labelsOf(labels)[i])
	}
	return captures
}

// figure1 is the draft's data along a path.
func figure1(step string, path []int, labels []netip.Addr) (captures []Capture) {
	for i := 1; i < len(path); i++ {
		c := Capture{step, nodeName(path[i-1]), nodeName(path[i]), inLocator(path[0], ""), labels[i], true}
		if i == len(path)-1 {
			c.Destination, c.SRH = inLocator(path[i], ":4"), false
		}
		captures = append(captures, c)
	}
	return captures
}

// headerWatch keeps the last echo and the last other packet for a locator that has
// crossed each link, in each direction.
type headerWatch struct {
	taps
	mu   sync.Mutex
	seen map[tapPoint]Capture
}

type tapPoint struct {
	from, to string
	echo     bool
}

func watchHeaders(l *lab.Lab) (*headerWatch, error) {
	w := &headerWatch{seen: map[tapPoint]Capture{}}
	for _, link := range l.Links {
		if err := w.tap(link, w.note); err != nil {
			w.close()
			return nil, err
		}
	}
	return w, nil
}

var connectionLocators = netip.MustParsePrefix("2001:db8:a::/48")

func (w *headerWatch) note(from, to string, frame []byte) {
	const ethernet, header, routing, icmp, echoRequest, echoReply = 14, 40, 43, 58, 128, 129
	if len(frame) <= ethernet+header || string(frame[12:ethernet]) != "\x86\xdd" {
		return
	}
	ip := frame[ethernet:]
	c := Capture{From: from, To: to, Source: netip.AddrFrom16([16]byte(ip[8:])), Destination: netip.AddrFrom16([16]byte(ip[24:])), SRH: ip[6] == routing}
	echo := ip[6] == icmp && (ip[header] == echoRequest || ip[header] == echoReply)
	if connectionLocators.Contains(c.Destination) && (echo || ip[6] != icmp) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.seen[tapPoint{from, to, echo}] = c
	}
}

// last returns what was seen in the place of an expected capture.
func (w *headerWatch) last(like Capture) Capture {
	w.mu.Lock()
	defer w.mu.Unlock()
	c := w.seen[tapPoint{like.From, like.To, like.Step == setUpStep}]
	c.Step, c.From, c.To = like.Step, like.From, like.To
	return c
}
