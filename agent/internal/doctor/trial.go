package doctor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os/exec"

	"golang.org/x/sys/unix"

	linuxplane "github.com/sixrail/sixrail/agent/internal/dataplane/linux"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/lab"
	pb "github.com/sixrail/sixrail/proto/sixrail/v1"
)

// The kernel's features are tried rather than looked up, since its configuration is
// often not there to read.
var (
	namespaces = Check{Name: "namespaces", NeededFor: labs}
	links      = Check{Name: "lab-links", NeededFor: labs}
	forwarding = Check{Name: "forwarding", NeededFor: linux}
	shaping    = Check{Name: "shaping"}
)

func checkKernel(ctx context.Context) []Check {
	var checks []Check
	if err := runTrial(ctx, &checks); err != nil {
		return withoutSandbox(err)
	}
	return checks
}

func withoutSandbox(err error) []Check {
	const why = "it is tried in a namespace"
	return []Check{
		namespaces.judge("", err, "run as root or allow user namespaces; an agent needs neither"),
		links.untried(why), forwarding.untried(why), shaping.untried(why),
	}
}

func runTrial(ctx context.Context, checks *[]Check) error {
	var out, complaints bytes.Buffer
	cmd, err := lab.Spawn(func(cmd *exec.Cmd) {
		cmd.Stdout, cmd.Stderr, cmd.SysProcAttr.Pdeathsig = &out, &complaints, unix.SIGKILL
	})
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })() // It may have ended.
	if err := cmd.Wait(); err != nil {
		return fmt.Errorf("the trial in a namespace has failed: %w: %s", err, bytes.TrimSpace(complaints.Bytes()))
	}
	return json.Unmarshal(out.Bytes(), checks)
}

// Trial is the part of Examine that runs in the sandbox. It writes its checks to w.
func Trial(ctx context.Context, w io.Writer) error {
	if err := lab.Enter(); err != nil {
		return json.NewEncoder(w).Encode(withoutSandbox(err))
	}
	const modules = "load the modules, or boot a kernel that has them: "
	checks := []Check{
		namespaces.judge("this process can make them", nil, ""),
		links.judge("veth and tc", tryLink(ctx), modules+"veth sch_ingress cls_u32 act_mirred"),
	}
	if openTUN() != nil {
		const why = "it needs " + tunDevice
		return json.NewEncoder(w).Encode(append(checks, forwarding.untried(why), shaping.untried(why)))
	}
	forwards, shapes := tryLinux(ctx)
	checks = append(checks, forwarding.judge("the Linux data plane starts", forwards,
		"enable IPv6, and "+modules+"tun nf_tables nft_fib_netdev nft_dup_netdev"))
	if forwards != nil {
		checks = append(checks, shaping.untried("it needs the Linux data plane"))
	} else {
		checks = append(checks, shaping.judge("HTB, for carriers and capacities on Linux", shapes, modules+"sch_htb"))
	}
	return json.NewEncoder(w).Encode(checks)
}

func tryLink(ctx context.Context) error {
	l, err := lab.Start(ctx, &lab.Topology{
		Nodes: []lab.NodeSpec{{Name: "a", Kind: lab.Bare}, {Name: "b", Kind: lab.Bare}},
		Links: []lab.LinkSpec{{A: lab.EndSpec{Node: "a"}, B: lab.EndSpec{Node: "b"}}},
	}, lab.Options{Dataplane: "linux"})
	if err != nil {
		return err
	}
	return l.Close()
}

// tryLinux runs the Linux data plane with an interface, and then a carrier on it.
func tryLinux(ctx context.Context) (forwards, shapes error) {
	driver, err := linuxplane.Open(linuxplane.Options{Log: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err, nil
	}
	defer func() { forwards = errors.Join(forwards, driver.Close()) }()
	const name = "trial"
	if _, err := driver.Dump(ctx); err != nil {
		return err, nil
	}
	if err := driver.Put(ctx, nil, &intent.Interface{Name: name, Link: intent.Tap{}, Enabled: true}); err != nil {
		return err, nil
	}
	return nil, driver.Put(ctx, nil, &intent.Carrier{Name: name, Type: pb.ChannelType_MTN, Interface: name, Slots: 1, PortKbps: intent.MaxKBPS})
}
