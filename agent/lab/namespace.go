package lab

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
)

// Namespace is a network namespace without a name.
type Namespace struct {
	handle netns.NsHandle
}

// NewNamespace makes a namespace whose loopback is up and whose interfaces can
// use their addresses at once.
func NewNamespace() (*Namespace, error) {
	if !sandboxed {
		return nil, errNotSandboxed
	}
	var n Namespace
	err := visit(func() (err error) {
		if n.handle, err = netns.New(); err != nil {
			return fmt.Errorf("making a network namespace: %w", err)
		}
		return raiseLoopback()
	})
	if err != nil {
		return nil, err
	}
	// A new namespace inherits the machine's IPv4 settings.
	err = n.Sysctl(map[string]string{
		"ipv4/ip_forward":                        "0",
		"ipv4/conf/all/rp_filter":                "0",
		"ipv4/conf/default/rp_filter":            "0",
		"ipv6/conf/default/accept_dad":           "0",
		"ipv6/conf/default/router_solicitations": "0",
	})
	if err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return &n, nil
}

// visit runs f on a thread that it may move to another namespace.
func visit(f func() error) error {
	runtime.LockOSThread()
	home, err := netns.GetFromPath("/proc/thread-self/ns/net")
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		if err := netns.Set(home); err != nil {
			panic(fmt.Sprint("lab: a thread cannot leave a network namespace: ", err))
		}
		home.Close()
		runtime.UnlockOSThread()
	}()
	return f()
}

// Do runs f in the namespace. The sockets and processes that f makes stay there;
// the goroutines that it starts do not.
func (n *Namespace) Do(f func() error) error {
	return visit(func() error {
		if err := netns.Set(n.handle); err != nil {
			return fmt.Errorf("entering a network namespace: %w", err)
		}
		return f()
	})
}

// Path names the namespace below /proc/PID, where PID is this process.
func (n *Namespace) Path() string { return fmt.Sprintf("fd/%d", n.handle) }

// Sysctl writes settings, named by their paths below /proc/sys/net.
func (n *Namespace) Sysctl(settings map[string]string) error {
	return n.Do(func() error {
		for name, value := range settings {
			if err := os.WriteFile("/proc/sys/net/"+name, []byte(value), 0); err != nil {
				return err
			}
		}
		return nil
	})
}

// DialContext connects from inside the namespace to a literal address.
func (n *Namespace) DialContext(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = n.Do(func() error {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// Listen accepts connections inside the namespace.
func (n *Namespace) Listen(network, address string) (listener net.Listener, err error) {
	err = n.Do(func() error {
		listener, err = net.Listen(network, address)
		return err
	})
	return listener, err
}

// Close lets go of the namespace, which ends with its last process and socket.
func (n *Namespace) Close() error { return n.handle.Close() }

// withLink runs f in the namespace on one of its interfaces.
func (n *Namespace) withLink(name string, f func(netlink.Link) error) error {
	return n.Do(func() error {
		link, err := netlink.LinkByName(name)
		if err == nil {
			err = f(link)
		}
		if err != nil {
			return fmt.Errorf("interface %s: %w", name, err)
		}
		return nil
	})
}
