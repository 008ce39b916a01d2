package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Node is one machine of a lab.
type Node struct {
	*Namespace
	Name string
	Kind Kind
	// Dataplane and Agent are set on a Sixrail node, and VPP if that is its data plane.
	Dataplane string
	Agent     *Process
	VPP       *VPP
	// Ends are the node's ends of links, by interface.
	Ends map[string]*End
	// Dir is the node's folder, which goes with the lab.
	Dir string

	lab   *Lab
	spec  NodeSpec
	relay *relay
	// planned are the keys that the lab's network gives the node.
	planned []string
}

func (l *Lab) addNode(spec NodeSpec) error {
	ns, err := NewNamespace()
	if err != nil {
		return err
	}
	n := &Node{
		Namespace: ns, Name: spec.Name, Kind: spec.Kind, Ends: map[string]*End{},
		Dir: filepath.Join(l.dir, "nodes", spec.Name), lab: l, spec: spec,
	}
	l.Nodes = append(l.Nodes, n)
	if n.Kind == Sixrail {
		n.Dataplane = cmp.Or(spec.Dataplane, l.Dataplane)
	}
	if err := os.MkdirAll(n.Dir+"/bin", 0o700); err != nil {
		return err
	}
	if err := os.Symlink(l.options.Binary, n.Dir+"/bin/sixrail"); err != nil {
		return err
	}
	return n.Sysctl(n.kernelSettings())
}

// silence keeps a kernel off its links. Without an address it answers no IPv4.
var silence = map[string]string{"ipv6/conf/default/disable_ipv6": "1"}

func (n *Node) kernelSettings() map[string]string {
	switch {
	case n.Kind == Bare || n.Dataplane == "vpp":
		return silence
	case n.Kind == Sixrail:
		return nil
	}
	settings := map[string]string{
		"ipv6/conf/all/seg6_enabled": "1", "ipv6/conf/default/seg6_enabled": "1",
		// A traceroute asks faster than Linux answers by default.
		"ipv6/icmp/ratelimit": "0",
	}
	if n.Kind == Router {
		settings["ipv4/ip_forward"], settings["ipv6/conf/all/forwarding"] = "1", "1"
	}
	return settings
}

func (n *Node) attach(e *End) error {
	n.Ends[e.Interface] = e
	var addresses []netip.Prefix
	if n.Kind == Host || n.Kind == Router {
		addresses = e.Addresses
	}
	return n.raise(e.Interface, addresses)
}

func (n *Node) raise(name string, addresses []netip.Prefix) error {
	return n.withLink(name, func(link netlink.Link) error {
		for _, p := range addresses {
			if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(p), Flags: unix.IFA_F_NODAD}); err != nil {
				return fmt.Errorf("address %s: %w", p, err)
			}
		}
		return netlink.LinkSetUp(link)
	})
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

func (n *Node) configureKernel() error {
	if err := n.raise("lo", n.spec.Addresses); err != nil {
		return err
	}
	return n.Do(func() error {
		for _, r := range n.spec.Routes {
			if err := netlink.RouteAdd(&netlink.Route{Dst: ipNet(r.To), Gw: r.Via.AsSlice(), Src: r.source.AsSlice()}); err != nil {
				return fmt.Errorf("route to %s via %s: %w", r.To, r.Via, err)
			}
		}
		return nil
	})
}

func (n *Node) startVPP(ctx context.Context) (err error) {
	if err := allowLocking(); err != nil {
		return err
	}
	options := n.spec.VPP
	options.Namespace, options.Plugin = n.Namespace, n.lab.options.Plugin
	if n.VPP, err = StartVPP(ctx, options); err != nil {
		return err
	}
	vppctl, err := exec.LookPath("vppctl")
	if err != nil {
		return err
	}
	script := fmt.Sprintf("#!/bin/sh\nexec '%s' -s %s \"$@\"\n", strings.ReplaceAll(vppctl, "'", `'\''`), n.VPP.CLISocket)
	return os.WriteFile(n.Dir+"/bin/vppctl", []byte(script), 0o700)
}

func (n *Node) startAgent(ctx context.Context) error {
	args := []string{n.lab.options.Binary, "agent", "--label", n.Name, "--dataplane", n.Dataplane, "--etcd", EtcdAddress}
	if n.VPP != nil {
		args = append(args, "--vpp-socket", n.VPP.APISocket)
	}
	n.Agent = &Process{name: "the agent", Args: append(args, n.spec.AgentFlags...), logFile: n.Dir + "/agent.log", namespace: n.Namespace}
	return n.Agent.Start(ctx)
}

// AwaitReady waits until the agent's /readiness says that all is well.
func (n *Node) AwaitReady(ctx context.Context) error {
	client := n.HTTP()
	return n.Agent.await(ctx, func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+AgentAddress+"/readiness", nil)
		if err != nil {
			return err
		}
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if response.StatusCode != http.StatusOK {
			return fmt.Errorf("/readiness: %s: %s", response.Status, body)
		}
		return err
	})
}

// HTTP returns a client inside the node, where the agent is at AgentAddress.
func (n *Node) HTTP() *http.Client {
	return &http.Client{Transport: &http.Transport{DialContext: n.DialContext, DisableKeepAlives: true}}
}

// Environment is what a command in the node adds to its environment, so that
// sixrail, vppctl and etcdctl address the node without flags.
func (n *Node) Environment() []string {
	return []string{
		"PATH=" + n.Dir + "/bin:" + os.Getenv("PATH"),
		"MICROSERVICE_LABEL=" + n.Name, "ETCD_ENDPOINTS=" + EtcdAddress, "ETCD_CONFIG=", "ETCDCTL_API=3",
	}
}

// Command prepares a command with the node's environment. Start it through Do,
// as in node.Do(cmd.Run).
func (n *Node) Command(ctx context.Context, name string, args ...string) *exec.Cmd {
	if own, err := exec.LookPath(filepath.Join(n.Dir, "bin", name)); err == nil {
		name = own
	}
	cmd := exec.CommandContext(ctx, name, args...)
	cmd.Env = append(os.Environ(), n.Environment()...)
	return cmd
}

func (n *Node) close() (err error) {
	if n.Agent != nil {
		n.Agent.Kill()
	}
	if n.VPP != nil {
		err = n.VPP.Close()
	}
	n.DisconnectEtcd()
	return errors.Join(err, n.Close())
}
