// Command sixrail is the Sixrail agent and the command line that drives it.
package main

import (
	"os"

	"github.com/sixrail/sixrail/agent/internal/cli"
)

func main() { os.Exit(cli.Main()) }
