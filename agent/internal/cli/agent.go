package cli

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/agent"
	"github.com/sixrail/sixrail/agent/internal/auth"
	"github.com/sixrail/sixrail/agent/internal/dataplane/linux"
	"github.com/sixrail/sixrail/agent/internal/dataplane/vpp"
	"github.com/sixrail/sixrail/agent/internal/document"
	"github.com/sixrail/sixrail/agent/internal/etcd"
	"github.com/sixrail/sixrail/agent/internal/intent"
	"github.com/sixrail/sixrail/agent/internal/rest"
	"github.com/sixrail/sixrail/agent/internal/service"
	"github.com/sixrail/sixrail/agent/internal/signalling"
)

// agentCommand holds the flags of `sixrail agent`.
type agentCommand struct {
	agent.Config
	file, dataplane        string
	signallingKeyFile      string
	vppSocket, statsSocket string
	logLevel, logFormat    string
	endpoints              []string
}

func newAgent() *cobra.Command {
	var c agentCommand
	cmd := &cobra.Command{
		Use:   "agent",
		Short: "Keep a data plane as the intents in etcd ask",
		Long: "Watch a node's intents in etcd, program VPP or Linux with them, and serve REST.\n" +
			"Without --etcd, ETCD_CONFIG or ETCD_ENDPOINTS the agent runs an etcd of its own.",
		Example: "  sixrail agent --dataplane linux --config node.yaml\n  sixrail agent --label r1 --etcd 192.0.2.10:2379",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return c.run(cmd) },
	}
	f := cmd.Flags()
	f.SortFlags = false
	f.StringVar(&c.Label, "label", etcd.DefaultLabel(), "the node's name in etcd; MICROSERVICE_LABEL sets the default")
	f.StringVar(&c.file, "config", "", "write this `file`'s intents to etcd at the start, in place of the last such file's")
	f.StringVar(&c.dataplane, "dataplane", "vpp", "vpp or linux")
	f.StringVar(&c.vppSocket, "vpp-socket", defaultVPPSocket, "the `path` of VPP's API socket")
	f.StringVar(&c.statsSocket, "vpp-stats-socket", "", "the `path` of VPP's stats socket (default stats.sock beside the API socket)")
	f.DurationVar(&c.ResyncInterval, "resync-interval", 30*time.Second, "how often to read the data plane back unprompted")
	f.StringSliceVar(&c.endpoints, "etcd", nil, "the `endpoints` of an external etcd: host:port, https://host:port or unix:///path")
	f.StringVar(&c.Embedded.Dir, "data-dir", defaultDataDir(), "the `folder` for the embedded etcd's data")
	f.StringVar(&c.Embedded.Listen, "etcd-listen", etcd.DefaultAddress, "the embedded etcd's `address`: address:port or unix:///path")
	f.StringVar(&c.Embedded.CertFile, "etcd-cert-file", "", "the `file` with the embedded etcd's certificate")
	f.StringVar(&c.Embedded.KeyFile, "etcd-key-file", "", "the `file` with that certificate's key")
	f.StringVar(&c.Embedded.ClientCAFile, "etcd-client-ca-file", "", "the `file` with the CA of the embedded etcd's clients")
	f.StringVar(&c.HTTP.Address, "http", rest.DefaultAddress, "the `address` of REST and the metrics")
	f.StringVar(&c.HTTP.TokenFile, "http-token-file", "", "the `file` with the bearer token that REST demands")
	f.StringVar(&c.HTTP.CertFile, "http-cert-file", "", "the `file` with REST's certificate, which turns TLS on")
	f.StringVar(&c.HTTP.KeyFile, "http-key-file", "", "the `file` with that certificate's key")
	f.StringVar(&c.HTTP.ClientCAFile, "http-client-ca-file", "", "the `file` with the CA of the certificates that REST demands")
	f.StringVar(&c.signallingKeyFile, "signalling-key-file", "", "the `file` with the key that authenticates End.Copc signalling, reservations and PSC")
	f.IntVar(&c.Signalling.Rate, "signalling-rate", signalling.DefaultRate, "how many `requests` a second each head end may send through the node")
	f.IntVar(&c.Signalling.Labels, "signalling-labels", signalling.DefaultLabels, "how many `labels` each head end may have on the node")
	addProtectionFlags(cmd, &c.Protection)
	f.StringVar(&c.logLevel, "log-level", "info", "debug, info, warn or error")
	f.StringVar(&c.logFormat, "log-format", "text", "text or json")
	offerChoices(cmd, "dataplane", "vpp", "linux")
	offerChoices(cmd, "log-level", "debug", "info", "warn", "error")
	offerChoices(cmd, "log-format", "text", "json")
	return cmd
}

const defaultVPPSocket = "/run/vpp/api.sock"

// statsSocket is the one that is given, or else the one beside the API's.
func statsSocket(given, api string) string {
	return cmp.Or(given, filepath.Join(filepath.Dir(api), "stats.sock"))
}

func defaultDataDir() string {
	home, err := os.UserHomeDir()
	if os.Geteuid() == 0 || err != nil {
		return "/var/lib/sixrail"
	}
	return filepath.Join(home, ".local/state/sixrail")
}

func (c *agentCommand) run(cmd *cobra.Command) (err error) {
	if c.Etcd, err = etcd.LoadConfig(c.endpoints); err != nil {
		return err
	}
	if err := errors.Join(c.check(cmd), c.chooseLog(cmd), c.chooseDataplane()); err != nil {
		return usageError{err}
	}
	if cmd.Flags().Changed("signalling-key-file") {
		if c.Signalling.Key, err = auth.ReadKey(c.signallingKeyFile); err != nil {
			return fmt.Errorf("--signalling-key-file: %w", err)
		}
	}
	if c.file != "" {
		if c.Seed, err = c.loadSeed(); err != nil {
			return err
		}
	}
	return agent.Run(cmd.Context(), c.Config)
}

func (c *agentCommand) check(cmd *cobra.Command) error {
	if c.ResyncInterval < time.Second {
		return fmt.Errorf("--resync-interval %s is less than 1s", c.ResyncInterval)
	}
	for name, n := range map[string]int{"signalling-rate": c.Signalling.Rate, "signalling-labels": c.Signalling.Labels} {
		if n < 1 || n > intent.MaxLabels {
			return fmt.Errorf("--%s %d is outside 1 to %d", name, n, intent.MaxLabels)
		}
	}
	if cmd.Flags().Changed("etcd") && len(c.Etcd.Endpoints) == 0 {
		return errors.New("--etcd is empty; leave it out to run the embedded etcd")
	}
	for _, name := range []string{"etcd-listen", "etcd-cert-file", "etcd-key-file", "etcd-client-ca-file"} {
		if cmd.Flags().Changed(name) && len(c.Etcd.Endpoints) > 0 {
			return fmt.Errorf("--%s is for the embedded etcd, but %s is to be used; ETCD_CONFIG names the file with its settings", name, c.Etcd.Endpoints[0])
		}
	}
	return etcd.CheckLabel(c.Label)
}

func (c *agentCommand) chooseLog(cmd *cobra.Command) error {
	var level slog.Level
	if level.UnmarshalText([]byte(c.logLevel)) != nil {
		return fmt.Errorf("--log-level %q: expected debug, info, warn or error", c.logLevel)
	}
	switch options := (&slog.HandlerOptions{Level: level}); c.logFormat {
	case "text":
		c.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), options))
	case "json":
		c.Log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), options))
	default:
		return fmt.Errorf("--log-format %q: expected text or json", c.logFormat)
	}
	return nil
}

func (c *agentCommand) chooseDataplane() error {
	switch c.dataplane {
	case "vpp":
		c.Open = func() (service.Plane, error) {
			return vpp.Open(vpp.Options{Socket: c.vppSocket, StatsSocket: statsSocket(c.statsSocket, c.vppSocket), Log: c.Log})
		}
	case "linux":
		c.Open = func() (service.Plane, error) { return linux.Open(linux.Options{Log: c.Log}) }
	default:
		return fmt.Errorf("--dataplane %q: expected vpp or linux", c.dataplane)
	}
	return nil
}

// loadSeed checks all of the file and returns this node's part of it.
func (c *agentCommand) loadSeed() (*document.Node, error) {
	file, err := os.Open(c.file)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	defer file.Close()
	nodes, err := document.Load(c.file, file, c.Label)
	if err != nil {
		return nil, err
	}
	for _, node := range nodes {
		if node.Label == c.Label {
			return node, nil
		}
	}
	return nil, fmt.Errorf("%s has nothing for the node %s; choose one of its nodes, such as --label %s", c.file, c.Label, nodes[0].Label)
}
