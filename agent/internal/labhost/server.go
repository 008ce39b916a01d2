// Package labhost keeps a lab running in the background, and lets later commands
// reach it.
//
// The lab listens on an abstract unix socket, so it has no file to leave behind.
package labhost

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/lab"
)

// The descriptors that Launch hands to Serve.
const (
	socketFD = 3 + iota
	starterFD
	pageFD
)

var validName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9_.-]{0,62}$`)

func socketPrefix() string { return fmt.Sprintf("@sixrail-lab/%d/", os.Geteuid()) }

// Launch runs this program again in the background, where it must call Serve,
// and returns when the lab is up. If the caller ends first, so does the lab.
func Launch(ctx context.Context, name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%q cannot name a lab: it must match %s", name, validName)
	}
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	socket := os.NewFile(uintptr(fd), name)
	defer socket.Close()
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: socketPrefix() + name}); errors.Is(err, unix.EADDRINUSE) {
		return fmt.Errorf("a lab called %s is up already; take it down, or give this one another --name", name)
	} else if err != nil {
		return err
	}
	page, err := listenForPage(ctx)
	if err != nil {
		return err
	}
	defer page.Close()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return err
	}
	ours, theirs := os.NewFile(uintptr(pair[0]), "lab"), os.NewFile(uintptr(pair[1]), "starter")
	defer ours.Close()
	cmd, err := lab.Spawn(func(cmd *exec.Cmd) {
		cmd.ExtraFiles = []*os.File{socket, theirs, page}
		cmd.SysProcAttr.Setsid = true
	})
	theirs.Close()
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { ours.Close() })()
	var outcome reply
	if err := json.NewDecoder(ours).Decode(&outcome); err != nil {
		outcome.Error = "the lab ended while it started"
	}
	if outcome.Error != "" {
		_ = cmd.Process.Kill() // It may have ended.
		_ = cmd.Wait()         // The reason is known.
		return errors.Join(ctx.Err(), errors.New(outcome.Error))
	}
	return cmd.Process.Release()
}

// Serve is the other half of Launch. It starts the lab and answers commands until
// one takes it down.
func Serve(ctx context.Context, topology *lab.Topology, options lab.Options) error {
	unix.CloseOnExec(socketFD)
	unix.CloseOnExec(starterFD)
	unix.CloseOnExec(pageFD)
	starter := os.NewFile(starterFD, "starter")
	starting, abandon := context.WithCancel(ctx)
	defer abandon()
	go func() {
		_, _ = io.Copy(io.Discard, starter) // It returns when the starter is gone.
		abandon()
	}()
	l, listener, err := start(starting, topology, options)
	if err == nil {
		err = l.servePage(ctx, path.Base(listener.Addr().String()))
	}
	if err := errors.Join(err, json.NewEncoder(starter).Encode(failure(err))); err != nil {
		return err
	}
	// The end of this process removes the lab, and closes the connection that asked for it.
	defer runtime.KeepAlive(l)
	defer context.AfterFunc(ctx, func() { listener.Close() })()
	for {
		conn, err := listener.Accept()
		if err != nil {
			return l.Close()
		}
		if down := l.answer(conn.(*net.UnixConn)); down {
			return l.Close()
		}
	}
}

// hosted is a lab that is up.
type hosted struct {
	*lab.Lab
	// page is the address of its web page.
	page string
	// faults says of each link, by name, what has been done to it.
	faults sync.Map
	// farewell is the connection that asked for Down, whose client takes its close for
	// the end of the lab. Held here, it is not closed early by the garbage collector.
	farewell *net.UnixConn
}

func start(ctx context.Context, topology *lab.Topology, options lab.Options) (*hosted, net.Listener, error) {
	if err := lab.Enter(); err != nil {
		return nil, nil, err
	}
	l, err := lab.Start(ctx, topology, options)
	if err != nil {
		return nil, nil, err
	}
	l.Greet(ctx)
	// Clients learn the ID of the process that calls listen.
	if err := unix.Listen(socketFD, unix.SOMAXCONN); err != nil {
		return nil, nil, err
	}
	socket := os.NewFile(socketFD, "commands")
	defer socket.Close()
	listener, err := net.FileListener(socket)
	return &hosted{Lab: l}, listener, err
}

func failure(err error) reply {
	if err == nil {
		return reply{}
	}
	return reply{Error: err.Error()}
}

func (l *hosted) answer(conn *net.UnixConn) (down bool) {
	var r Request
	if _, err := ownPeer(conn); err != nil ||
		conn.SetDeadline(time.Now().Add(10*time.Second)) != nil ||
		json.NewDecoder(io.LimitReader(conn, 1<<16)).Decode(&r) != nil {
		conn.Close()
		return false
	}
	if r.Action == Capture {
		go l.record(conn, r)
		return false
	}
	outcome := failure(l.act(r))
	outcome.Lab = l.describe()
	_ = json.NewEncoder(conn).Encode(outcome) // The client reports a missing reply.
	if r.Action == Down {
		l.farewell = conn
		return true
	}
	conn.Close()
	return false
}

func (l *hosted) act(r Request) error {
	if r.Action == Describe || r.Action == Down {
		return nil
	}
	switch link, err := l.find(r.Link); {
	case err != nil:
		return err
	case r.Action == Cut:
		return l.note(link, "cut", link.Cut())
	case r.Action == Mute:
		return l.note(link, "cut silently", link.Mute(r.From))
	case r.Action == Heal:
		return l.note(link, "", link.Heal())
	}
	return fmt.Errorf("this lab does not know the action %q", r.Action)
}

func (l *hosted) find(name string) (*lab.Link, error) {
	if link := l.Link(name); link != nil {
		return link, nil
	}
	return nil, fmt.Errorf("there is no link %q; the links are: %s", name, strings.Join(l.describe().Links, ", "))
}

func (l *hosted) describe() Description {
	d := Description{Dataplane: l.Dataplane, Page: l.page}
	for _, n := range l.Nodes {
		d.Nodes = append(d.Nodes, Node{Name: n.Name, Kind: n.Kind, Namespace: n.Path(), Environment: n.Environment()})
	}
	for _, link := range l.Links {
		d.Links = append(d.Links, link.Name)
	}
	return d
}
