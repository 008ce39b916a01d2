package labhost

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/rest"
	"github.com/sixrail/sixrail/agent/internal/web"
	"github.com/sixrail/sixrail/agent/internal/web/network"
	"github.com/sixrail/sixrail/agent/lab"
)

// pageAddress is that of the first lab's page. Other labs get any free port.
const pageAddress = "127.0.0.1:9190"

// listenForPage opens a port on the machine's own loopback, which the lab cannot reach.
func listenForPage(ctx context.Context) (*os.File, error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", pageAddress)
	if err != nil {
		listener, err = new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	}
	if err != nil {
		return nil, fmt.Errorf("the lab's web page needs a port on the loopback: %w", err)
	}
	defer listener.Close()
	return listener.(*net.TCPListener).File()
}

// servePage serves the web page in the background, on the port that Launch has opened.
func (l *hosted) servePage(ctx context.Context, name string) error {
	socket := os.NewFile(pageFD, "page")
	defer socket.Close()
	listener, err := net.FileListener(socket)
	if err != nil {
		return err
	}
	l.page = "http://" + listener.Addr().String() + web.Root
	handler := web.Handler(ctx, l.source(name), http.NotFoundHandler())
	go func() {
		// The lab goes on without its page, and has nobody to tell.
		_ = rest.Loopback(listener, slog.New(slog.DiscardHandler)).Serve(ctx, handler)
	}()
	return nil
}

var drawnAs = map[lab.Kind]network.Kind{
	lab.Sixrail: network.Sixrail, lab.Router: network.Router, lab.Host: network.Host, lab.Bare: network.Host,
}

func (l *hosted) source(name string) web.Source {
	s := web.Source{Name: name, Etcd: l.etcd, Samplers: map[string]web.Sampler{}, Lab: &web.Lab{Fault: l.fault}}
	wiring := &s.Lab.Wiring
	for _, n := range l.Nodes {
		wiring.Nodes = append(wiring.Nodes, network.Node{Name: n.Name, Kind: drawnAs[n.Kind]})
		if n.Kind == lab.Sixrail {
			s.Samplers[n.Name] = web.Remote(&http.Client{Transport: &http.Transport{DialContext: n.DialContext}}, lab.AgentAddress)
		}
	}
	port := func(e *lab.End) network.Port { return network.Port{Node: e.Node, Interface: e.Interface} }
	for _, link := range l.Links {
		wiring.Links = append(wiring.Links, network.Link{Name: link.Name, A: port(link.A), B: port(link.B)})
	}
	return s
}

func (l *hosted) etcd() (*clientv3.Client, error) {
	if l.Client == nil {
		return nil, errors.New("a lab without a Sixrail node has none")
	}
	return l.Client, nil
}

// note records what has been done to a link, unless that has failed.
func (l *hosted) note(link *lab.Link, fault string, err error) error {
	if err == nil {
		l.faults.Store(link.Name, fault)
	}
	return err
}

func (l *hosted) fault(link string) string {
	fault, _ := l.faults.LoadOrStore(link, "")
	return fault.(string)
}
