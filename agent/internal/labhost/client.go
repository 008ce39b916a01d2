package labhost

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/sixrail/sixrail/agent/lab"
)

// Action is what a running lab is asked to do.
type Action string

// The actions. Cut, Mute and Heal are those of lab.Link.
const (
	Describe Action = "describe"
	Cut      Action = "cut"
	Mute     Action = "mute"
	Heal     Action = "heal"
	Down     Action = "down"
	// Capture is for Description.Record.
	Capture Action = "capture"
)

// Request is one command to a running lab.
type Request struct {
	Action     Action
	Link, From string
}

type reply struct {
	Error string
	Lab   Description
}

// Description is a running lab.
type Description struct {
	Dataplane string
	Nodes     []Node
	Links     []string
	// Page is the address of the lab's web page.
	Page string

	name string
	pid  int
}

// Node is a node of a running lab.
type Node struct {
	Name        string
	Kind        lab.Kind
	Namespace   string
	Environment []string
}

// Running lists the user's labs that are up.
func Running() ([]string, error) {
	sockets, err := os.ReadFile("/proc/net/unix")
	if err != nil {
		return nil, err
	}
	var names []string
	for field := range strings.FieldsSeq(string(sockets)) {
		if name, ok := strings.CutPrefix(field, socketPrefix()); ok {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

// ownPeer returns the process at the other end, if it belongs to this user.
func ownPeer(conn *net.UnixConn) (pid int, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return 0, err
	}
	var peer *unix.Ucred
	failure := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(err, failure); err != nil {
		return 0, err
	}
	if int(peer.Uid) != os.Geteuid() {
		return 0, errors.New("the lab's socket belongs to another user")
	}
	return int(peer.Pid), nil
}

// dial connects to the user's lab of that name, and returns its process too.
func dial(ctx context.Context, name string) (conn net.Conn, pid int, err error) {
	if conn, err = new(net.Dialer).DialContext(ctx, "unix", socketPrefix()+name); err != nil {
		return nil, 0, fmt.Errorf("no lab called %s is up", name)
	}
	if pid, err = ownPeer(conn.(*net.UnixConn)); err != nil {
		conn.Close()
		return nil, 0, err
	}
	return conn, pid, nil
}

// Call sends a request to the lab of that name. Down returns when the lab is gone.
func Call(ctx context.Context, name string, r Request) (*Description, error) {
	conn, pid, err := dial(ctx, name)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	var outcome reply
	if err := errors.Join(json.NewEncoder(conn).Encode(r), json.NewDecoder(conn).Decode(&outcome)); err != nil {
		return nil, fmt.Errorf("the lab %s does not answer: %w", name, err)
	}
	if outcome.Error != "" {
		return nil, errors.New(outcome.Error)
	}
	if r.Action == Down {
		_, _ = conn.Read(make([]byte, 1)) // It fails once the lab's process has ended.
	}
	outcome.Lab.name, outcome.Lab.pid = name, pid
	return &outcome.Lab, nil
}

// Exec replaces this process with a command in a node. It returns only on failure.
func (d *Description) Exec(node string, command []string) error {
	i := slices.IndexFunc(d.Nodes, func(n Node) bool { return n.Name == node })
	if i < 0 {
		return fmt.Errorf("there is no node %q; the nodes are: %s", node, strings.Join(d.NodeNames(), ", "))
	}
	// A Go program has threads, and so cannot join a user namespace itself.
	nsenter, err := exec.LookPath("nsenter")
	if err != nil {
		return errors.New("nsenter is not on PATH; install util-linux")
	}
	process := "/proc/" + strconv.Itoa(d.pid) + "/"
	args := []string{"nsenter", "--target", strconv.Itoa(d.pid), "--mount", "--pid", "--net=" + process + d.Nodes[i].Namespace}
	ours, errOurs := os.Readlink("/proc/self/ns/user")
	theirs, errTheirs := os.Readlink(process + "ns/user")
	dir, errDir := os.Getwd()
	if err := errors.Join(errOurs, errTheirs, errDir); err != nil {
		return err
	}
	if ours != theirs {
		args = append(args, "--user", "--preserve-credentials")
	}
	args = append(args, "--", "env", "--chdir="+dir)
	return unix.Exec(nsenter, slices.Concat(args, d.Nodes[i].Environment, command), os.Environ())
}

// NodeNames lists the nodes.
func (d *Description) NodeNames() []string {
	names := make([]string, len(d.Nodes))
	for i, n := range d.Nodes {
		names[i] = n.Name
	}
	return names
}
