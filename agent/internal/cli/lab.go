package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/sixrail/sixrail/agent/internal/etcd"
)

func newLab() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run networks of Sixrail nodes on this machine",
	}
	cmd.AddCommand(newLabEtcd())
	return cmd
}

// newLabEtcd is the process that a lab starts as its etcd.
func newLabEtcd() *cobra.Command {
	return &cobra.Command{
		Use:    "etcd DIR",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			server, err := etcd.Start(cmd.Context(), etcd.ServerConfig{Dir: args[0], Volatile: true})
			if err != nil {
				return err
			}
			select {
			case <-cmd.Context().Done():
			case <-server.Stopped():
				err = errors.New("etcd stopped")
			}
			return errors.Join(err, server.Close())
		},
	}
}
