package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/store"
)

// remote is the flags of a command that talks to etcd.
type remote struct {
	cmd       *cobra.Command
	endpoints []string
	label     string
	timeout   time.Duration
}

func addRemoteFlags(cmd *cobra.Command) *remote {
	r := &remote{cmd: cmd}
	flags := cmd.Flags()
	flags.StringSliceVar(&r.endpoints, "etcd", nil, "etcd's `endpoints` (default from ETCD_CONFIG or ETCD_ENDPOINTS, else "+etcd.DefaultAddress+")")
	flags.StringVar(&r.label, "label", "", "the `node` (default from MICROSERVICE_LABEL, else vpp1)")
	flags.DurationVar(&r.timeout, "timeout", 30*time.Second, "give up after this long without progress")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("label", func(*cobra.Command, []string, string) ([]string, cobra.ShellCompDirective) {
		return r.complete(func(s *session) ([]string, error) { return store.Labels(s.ctx, s.client) })
	}))
	return r
}

// labelled reports whether the command line names a node.
func (r *remote) labelled() bool { return r.cmd.Flags().Changed("label") }

// node returns the label of the node that is addressed.
func (r *remote) node() (string, error) {
	label := r.label
	if !r.labelled() {
		label = etcd.DefaultLabel()
	}
	if err := etcd.CheckLabel(label); err != nil {
		return "", usageError{err}
	}
	return label, nil
}

// session is a connection whose context ends when nothing advances.
type session struct {
	ctx     context.Context
	client  *clientv3.Client
	advance func()
}

var errStalled = errors.New("no progress")

// run connects to etcd for the length of work.
func (r *remote) run(work func(*session) error) error {
	if r.timeout <= 0 {
		return usageError{errors.New("--timeout must be positive")}
	}
	config, err := etcd.LoadConfig(r.endpoints)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(r.cmd.Context())
	defer cancel(nil)
	watchdog := time.AfterFunc(r.timeout, func() { cancel(errStalled) })
	defer watchdog.Stop()
	client, err := etcd.Connect(ctx, config)
	if err == nil {
		defer client.Close()
		err = work(&session{ctx: ctx, client: client, advance: func() { watchdog.Reset(r.timeout) }})
	} else if errors.Is(err, etcd.ErrUnreachable) && len(config.Endpoints) == 0 {
		err = fmt.Errorf("%w\nstart `sixrail agent` on this machine, or name another etcd with --etcd", err)
	}
	if err != nil && errors.Is(context.Cause(ctx), errStalled) {
		return fmt.Errorf("%w\ngave up after no progress for %s; see --timeout", err, r.timeout)
	}
	return err
}

// complete offers what list finds in etcd, or nothing if that is not quick.
func (r *remote) complete(list func(*session) ([]string, error)) (words []string, _ cobra.ShellCompDirective) {
	r.timeout = min(r.timeout, 2*time.Second)
	if err := r.run(func(s *session) (err error) {
		words, err = list(s)
		return err
	}); err != nil {
		cobra.CompDebugln(err.Error(), false)
	}
	return slices.DeleteFunc(words, func(w string) bool { return printable(w) != w }), cobra.ShellCompDirectiveNoFileComp
}

// noAgent says that a node has no agent, and which nodes have one.
func (s *session) noAgent(label string) string {
	text := fmt.Sprintf("no agent runs under the label %q", label)
	// The hint is not worth an error of its own.
	labels, _ := store.Labels(s.ctx, s.client)
	var running []string
	for _, other := range labels {
		reply, err := s.client.Get(s.ctx, etcd.Prefix(other)+etcd.NodeStatusKey, clientv3.WithCountOnly())
		if err == nil && reply.Count > 0 {
			if running = append(running, other); len(running) == 8 {
				break
			}
		}
	}
	if len(running) > 0 {
		text += " (there is one under " + strings.Join(running, ", ") + ")"
	}
	return text
}
